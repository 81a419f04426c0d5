// Draws the charts. A figure gets data-state "drawn" or "failed". Hiding a method hides it in all of them.
(() => {
  const specs = JSON.parse(document.getElementById("specs").textContent);
  const chooser = document.getElementById("point");
  const showAll = document.getElementById("show-all");
  const views = new Map();
  const errorsOnly = 1;
  const narrowBelow = 700;
  const options = { mode: "vega-lite", renderer: "svg", actions: false, logLevel: errorsOnly, patch: clickableLegends };
  let hidden = [];

  function hide(methods) {
    hidden = methods;
    showAll.hidden = hidden.length === 0;
    for (const { view } of views.values()) view.signal("hidden", hidden).runAsync();
  }

  // Vega-Lite's own legend binding picks a method out rather than hiding it, so the compiled spec is patched.
  function clickableLegends(group) {
    for (const legend of group.legends ?? []) {
      if (!JSON.stringify(legend).includes("names[datum.value]")) continue;
      for (const part of ["labels", "symbols"]) {
        const encode = legend.encode[part] ?? {};
        const opacity = { signal: "indexof(hidden, datum.value) < 0 ? 1 : 0.25" };
        const update = { ...encode.update, opacity, cursor: { value: "pointer" } };
        legend.encode[part] = { ...encode, name: `method_${part}`, interactive: true, update };
      }
    }
    (group.marks ?? []).forEach(clickableLegends);
    return group;
  }

  function onClick(event, item) {
    if (!item?.mark?.name?.startsWith("method_")) return;
    const method = item.datum.value;
    hide(hidden.includes(method) ? hidden.filter((other) => other !== method) : [...hidden, method]);
  }

  // On a narrow screen, panels stand one below another, the legend goes beneath, and each plot takes the width left.
  function fitted(spec, room) {
    if (room >= narrowBelow) return spec;
    const copy = structuredClone(spec);
    copy.padding = 2;
    copy.config.legend = { ...copy.config.legend, orient: "bottom", layout: { bottom: { direction: "vertical" } } };
    stack(copy, room);
    return copy;
  }

  function stack(part, room) {
    if (part === null || typeof part !== "object") return;
    if (part.hconcat) {
      part.vconcat = part.hconcat;
      delete part.hconcat;
    }
    if (part.facet) part.columns = 1;
    if (part.legend?.columns) part.legend.columns = 2;
    const isMap = part.view !== undefined; // a map keeps its proportions, and is scaled as a whole
    if (typeof part.width === "number" && !isMap) {
      const labels = part.height?.step ? 170 : 60; // bars have names on one side and values on the other
      part.width = Math.max(room - labels, 120);
      if (typeof part.height === "number") part.height = Math.min(part.height, 280);
    }
    for (const [key, inner] of Object.entries(part)) if (key !== "data") stack(inner, room);
  }

  function caption(title, notes) {
    const element = document.createElement("figcaption");
    element.appendChild(document.createElement("strong")).textContent = title;
    Object.assign(element.appendChild(document.createElement("span")), { className: "hint", textContent: notes });
    return element;
  }

  async function draw(element, spec) {
    try {
      if (!window.vegaEmbed) throw new Error("the chart renderer could not run where this report was written.");
      const holder = element.appendChild(document.createElement("div"));
      const chart = await vegaEmbed(holder, fitted(spec, element.clientWidth), options);
      if (!element.isConnected) return chart.finalize();
      views.set(element, chart);
      chart.view.addEventListener("click", onClick);
      if (hidden.length) await chart.view.signal("hidden", hidden).runAsync();
      element.dataset.state = "drawn";
    } catch (error) {
      element.textContent = `This chart could not be drawn: ${error.message}`;
      element.dataset.state = "failed";
      console.error(error);
    }
  }

  function show(id, figures) {
    const holder = document.getElementById(id);
    for (const element of holder.children) {
      views.get(element)?.finalize();
      views.delete(element);
    }
    holder.style.minHeight = `${holder.offsetHeight}px`; // or the page would jump
    holder.replaceChildren();
    for (const { name, title, notes, spec } of figures) {
      const element = holder.appendChild(document.createElement("figure"));
      element.id = name;
      element.appendChild(caption(title, notes));
      draw(element, spec);
    }
  }

  showAll.addEventListener("click", () => hide([]));
  show("main", specs.main);
  show("study", specs.study);
  if (chooser) {
    chooser.addEventListener("change", () => show("details", specs.details[chooser.value]));
    show("details", specs.details[chooser.value]);
  }
})();
