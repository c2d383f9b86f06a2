// A map of the grid, and the slider that moves it in time. Names are only ever set as text.
const LINK = "#009e73";

function make(parent, tag, attributes = {}, text = "") {
  const inSvg = tag === "svg" || parent instanceof SVGElement;
  const node = inSvg
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  parent.append(node);
  return node;
}

function drawGrid(parent, data, busScale = 1) {
  const svg = make(parent, "svg", { viewBox: `0 0 1000 ${data.height}`, role: "img" });
  const size = Math.max(2, Math.min(9, 60 / Math.sqrt(data.buses.length)));
  const twins = new Map();
  const drawLine = ({ name, from, to }) => {
    const [a, b] = [Math.min(from, to), Math.max(from, to)].map((i) => data.buses[i]);
    const key = `${a.name} ${b.name}`;
    const twin = twins.get(key) ?? 0;
    twins.set(key, twin + 1);
    const bow = (twin % 2 ? 1 : -1) * Math.ceil(twin / 2) * 0.2;
    const [x, y] = [(a.x + b.x) / 2 + bow * (b.y - a.y), (a.y + b.y) / 2 - bow * (b.x - a.x)];
    const line = make(svg, "path", { d: `M${a.x} ${a.y}Q${x} ${y} ${b.x} ${b.y}`, fill: "none" });
    make(line, "title", {}, name);
    return line;
  };
  const lines = data.branches.map(drawLine);
  const links = data.links.map(drawLine);
  for (const link of links) link.setAttribute("style", `stroke:${LINK};stroke-width:5;stroke-dasharray:3 3`);
  const dots = data.buses.map((bus) => {
    const fill = bus.plant ? "#009e73" : bus.unit ? "#1c2530" : "#fff";
    const r = busScale * size * (bus.plant || bus.unit ? 1.3 : 0.75);
    const dot = make(svg, "circle", { cx: bus.x, cy: bus.y, r, fill });
    make(dot, "title", {}, `bus ${bus.name}${bus.holds ? ": " + bus.holds : ""}`);
    if (data.buses.length <= 130) {
      make(svg, "text", { x: bus.x + r + 2, y: bus.y - r, "font-size": 2.2 * size }, bus.name);
    }
    return dot;
  });
  svg.append(...svg.querySelectorAll("text")); // No bus hides another's number.
  return { lines, links, dots, size };
}

function addToKey(key, style, words) {
  const item = make(key, "span");
  make(item, "i", { style });
  item.append(words);
}

function addLinksToKey(key, data) {
  if (data.links.length) addToKey(key, `height:0;border-top:4px dotted ${LINK}`, "link");
}

for (const box of document.querySelectorAll(".player")) {
  const data = JSON.parse(box.firstElementChild.textContent);
  const last = data.times.length - 1;
  const controls = make(box, "div", { class: "controls" });
  const play = make(controls, "button", {}, "Play");
  const slider = make(controls, "input", { type: "range", max: last, "aria-label": "Time" });
  const clock = make(controls, "output");
  const show = (frame) => {
    slider.value = frame;
    clock.textContent = data.times[frame];
    for (const update of updates) update(frame);
  };
  const updates = data.runs ? addRuns(box, data, show) : [addPrices(box, data)];
  let timer = null;
  const pause = () => {
    clearInterval(timer);
    [timer, play.textContent] = [null, "Play"];
  };
  play.onclick = () => {
    if (timer) return pause();
    if (+slider.value === last) show(0);
    play.textContent = "Pause";
    const advance = () => (+slider.value < last ? show(+slider.value + 1) : pause());
    timer = setInterval(advance, Math.min(400, 20000 / (last + 1)));
  };
  slider.oninput = () => show(+slider.value);
  show(data.start);
}
