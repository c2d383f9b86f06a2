// The map of a schedule: each bus in the colour of its price, and the branches that bind.
const CHEAP_TO_DEAR = ["#2166ac", "#67a9cf", "#b8dcec", "#fff3b0", "#fdc186", "#ef7a52", "#b2182b"];
const FREE_BRANCH = "#b4bfcb";
const BINDING_BRANCH = "#5d3a9b";
const LOST_BRANCH = "#1c2530";

function priceColour(price, [low, high]) {
  const share = high > low ? (price - low) / (high - low) : 0.5;
  const step = Math.floor(share * CHEAP_TO_DEAR.length);
  return CHEAP_TO_DEAR[Math.max(0, Math.min(step, CHEAP_TO_DEAR.length - 1))];
}

function addPriceKey(box, data) {
  const key = make(box, "div", { class: "key" });
  const scale = make(key, "span", { class: "scale" });
  const low = make(scale, "b");
  const swatches = make(scale, "span");
  for (const colour of CHEAP_TO_DEAR) make(swatches, "i", { style: `background:${colour}` });
  const high = make(scale, "b");
  addToKey(key, `background:${BINDING_BRANCH}`, "at its limit");
  addToKey(key, `height:0;border-top:3px dashed ${LOST_BRANCH}`, "its outage binds");
  addLinksToKey(key, data);
  make(key, "span", {}, "large bus: a unit or a plant");
  return ({ scale: [least, most], ends }) => {
    [low.textContent, high.textContent] = ends;
    swatches.hidden = least === most;
  };
}

function addPrices(box, data) {
  const showKey = addPriceKey(box, data);
  const panel = make(box, "div", { class: "panel" });
  const { lines, links, dots, size } = drawGrid(panel, data, 1.35);
  const state = make(panel, "p", { class: "state" });
  const list = make(panel, "ol");
  const names = dots.map((dot) => dot.firstChild.textContent);
  for (const dot of dots) {
    dot.onclick = () => (state.textContent = dot.firstChild.textContent); // A finger cannot point.
    dot.setAttribute("stroke", "#1c2530");
    dot.setAttribute("stroke-width", size * 0.1);
  }
  return (frame) => {
    const hour = data.hours[frame];
    showKey(hour);
    state.textContent = hour.state;
    list.replaceChildren();
    for (const words of hour.binding) make(list, "li", {}, words);
    const [limited, lost] = [new Set(hour.limited), new Set(hour.lost)];
    lines.forEach((line, i) => {
      line.setAttribute("stroke", limited.has(i) ? BINDING_BRANCH : lost.has(i) ? LOST_BRANCH : FREE_BRANCH);
      line.setAttribute("stroke-width", limited.has(i) ? 8 : lost.has(i) ? 4 : size * 0.3);
      line.setAttribute("stroke-dasharray", lost.has(i) ? "9 5" : "none");
    });
    hour.sent.forEach((mw, i) => {
      links[i].style.stroke = hour.full[i] ? BINDING_BRANCH : LINK;
      links[i].firstChild.textContent = `${data.links[i].name}: ${mw} MW`;
    });
    dots.forEach((dot, i) => {
      dot.setAttribute("fill", priceColour(hour.prices[i], hour.scale));
      dot.firstChild.textContent = `${hour.prices[i].toFixed(2)} per MWh at ${names[i]}`;
    });
  };
}
