// The map of a replay: a panel for each run, with the branches' loadings.
const BANDS = [
  [50, "#9fb3c8", "under 50%"],
  [80, "#0072b2", "50 to 80%"],
  [100, "#e69f00", "80 to 100%"],
  [Infinity, "#d50000", "overloaded"],
];
const OUT = -1;

function addPanel(parent, data, run, jump) {
  const panel = make(parent, "div", { class: "panel" });
  make(panel, "h3", {}, run.name);
  const state = make(panel, "p", { class: "state" });
  const { lines, links, dots, size } = drawGrid(panel, data);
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
  make(key, "span", {}, "dashed: out · black bus: unit · green: wind or solar · red ring: something is out");
  const panels = make(box, "div", { class: "panels" });
  return data.runs.map((run) => addPanel(panels, data, run, jump));
}
