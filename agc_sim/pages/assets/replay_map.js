// The map of a replay: a panel for each run, with the branches' loadings.
const BANDS = [
  [50, "#9fb3c8", "under 50%"],
  [80, "#0072b2", "50 to 80%"],
  [100, "#e69f00", "80 to 100%"],
  [Infinity, "#d50000", "overloaded"],
];
const OUT = -1;
const VOLTAGES = [
  ["#b2182b", "below its limit"],
  ["#f4a582", "near its lower limit"],
  ["#2166ac", "above its limit"],
];

// The colour of the halo around a bus, or none. Near is the lowest quarter of its band.
function haloOf(pu, [least, most]) {
  if (pu === null) return "none";
  if (pu < least) return VOLTAGES[0][0];
  if (pu > most) return VOLTAGES[2][0];
  return pu < least + Math.min(most - least, 0.2) / 4 ? VOLTAGES[1][0] : "none";
}

function addVoltages(data, run, dots, size) {
  const svg = dots[0].parentNode;
  const labels = dots.map((dot) => dot.firstChild.textContent);
  const halos = data.buses.map(({ x, y }) => make(svg, "circle", { cx: x, cy: y, r: 2.8 * size, opacity: 0.45 }));
  svg.prepend(...halos);
  const warning = make(svg, "text", { x: 20, y: 45, "font-size": 32, fill: "#d50000" });
  return (frame) => {
    warning.textContent = run.unsolved[frame] ? "No AC solution: the flows are DC" : "";
    svg.style.background = run.unsolved[frame] ? "#fde3e3" : "";
    run.voltages[frame].forEach((pu, i) => {
      halos[i].setAttribute("fill", haloOf(pu, data.voltageLimits[i]));
      dots[i].firstChild.textContent = `${labels[i]} · ${pu === null ? "no voltage" : pu.toFixed(3) + " per unit"}`;
    });
  };
}

function addPanel(parent, data, run, jump) {
  const panel = make(parent, "div", { class: "panel" });
  make(panel, "h3", {}, run.name);
  const state = make(panel, "p", { class: "state" });
  const { lines, links, dots, size } = drawGrid(panel, data);
  const showVoltages = data.voltageLimits ? addVoltages(data, run, dots, size) : () => {};
  for (const link of links.slice(run.sent[0].length, data.dispatchedLinks)) link.remove(); // A fork adds it.
  const list = make(panel, "ol");
  const entries = run.events.map((event) => {
    const button = make(make(list, "li"), "button", {}, event.text);
    button.onclick = () => jump(event.frame);
    return button;
  });
  return (frame) => {
    state.textContent = run.states[frame];
    lines.forEach((line, i) => {
      const percent = run.loading[frame][i];
      const band = BANDS.findIndex(([most]) => percent <= most);
      line.setAttribute("stroke", percent === OUT ? "#1c2530" : BANDS[band][1]);
      line.setAttribute("stroke-width", size * (percent === OUT ? 0.25 : 0.35 + 0.2 * band));
      line.setAttribute("stroke-dasharray", percent === OUT ? size : "none");
      line.firstChild.textContent = `${data.branches[i].name}: ${percent === OUT ? "out" : percent + "%"}`;
    });
    run.sent[frame].forEach((mw, i) => {
      links[i].style.stroke = mw === null ? "#1c2530" : LINK;
      links[i].firstChild.textContent = `${data.links[i].name}: ${mw === null ? "out" : mw + " MW"}`;
    });
    showVoltages(frame);
    const hit = new Set(run.hit[frame]);
    dots.forEach((dot, i) => {
      dot.setAttribute("stroke", hit.has(i) ? "#d50000" : "#1c2530");
      dot.setAttribute("stroke-width", size * (hit.has(i) ? 0.7 : 0.15));
    });
    entries.forEach((button, i) => button.classList.toggle("past", run.events[i].frame <= frame));
  };
}

function addRuns(box, data, jump) {
  const key = make(box, "div", { class: "key" });
  for (const [, colour, words] of BANDS) addToKey(key, `background:${colour}`, words);
  addLinksToKey(key, data);
  for (const [colour, words] of data.voltageLimits ? VOLTAGES : []) {
    addToKey(key, `background:${colour};opacity:0.45;width:14px;height:14px;border-radius:7px`, `voltage ${words}`);
  }
  make(key, "span", {}, "dashed: out · black bus: unit · green: wind or solar · red ring: something is out");
  const panels = make(box, "div", { class: "panels" });
  return data.runs.map((run) => addPanel(panels, data, run, jump));
}
