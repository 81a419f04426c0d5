// Draws the charts. A figure gets data-state "drawn" or "failed". Hiding a method hides it in all of them.
(() => {
  const specs = JSON.parse(document.getElementById("specs").textContent);
  const chooser = document.getElementById("point");
  const showAll = document.getElementById("show-all");
  const views = new Map();
  const errorsOnly = 1;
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

  async function draw(element, spec) {
    try {
      if (!window.vegaEmbed) throw new Error("the chart renderer could not run where this report was written.");
      const chart = await vegaEmbed(element.appendChild(document.createElement("div")), spec, options);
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
    for (const { name, title, spec } of figures) {
      const element = holder.appendChild(document.createElement("figure"));
      element.id = name;
      element.setAttribute("aria-label", title);
      draw(element, spec);
    }
  }

  showAll.addEventListener("click", () => hide([]));
  show("study", specs.study);
  if (chooser) {
    chooser.addEventListener("change", () => show("details", specs.details[chooser.value]));
    show("details", specs.details[chooser.value]);
  }
})();
