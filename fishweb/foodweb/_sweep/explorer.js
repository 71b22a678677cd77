// A map of one output over two varied parameters, and the slices through a chosen point.
(() => {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const { axes, outputs, first, colours } = JSON.parse(byId("grid").textContent);
  const CONFIG = {
    displaylogo: false,
    responsive: true,
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "resetScale2d"]],
  };
  const AXIS = { automargin: true, exponentformat: "e" };
  const FAILED = "#b9bec4";

  for (const output of outputs) {
    const text = atob(output.values);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    output.values = new Float32Array(bytes.buffer);
    output.label = output.group ? `${output.group}: ${output.words}` : output.name;
  }
  const named = (name) => outputs.find((output) => output.name === name);
  const status = named("status");
  const sizes = axes.map((axis) => axis.values.length);
  const strides = sizes.map((_, i) => sizes.slice(i + 1).reduce((a, b) => a * b, 1));
  const everyAxis = axes.map((_, i) => i);
  const direction = axes.findIndex((axis) => typeof axis.values[0] === "string");
  const sliced = everyAxis.filter((i) => i !== direction && sizes[i] > 1);
  if (!sliced.length) sliced.push(direction);
  const hasMap = sliced.length > 1;
  const view = {
    output: named(first),
    x: sliced[0],
    y: sliced[1],
    point: everyAxis.map((i) => (i === direction ? 0 : sizes[i] >> 1)),
  };

  // Plotly reads tags, entities and %{...} in its labels; a user's names must stay text.
  const plain = (text) => String(text).replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);
  const title = (item) => (item.label ?? item.name) + (item.units ? ` (${item.units})` : "");
  const rounded = (value) => (typeof value === "number" ? String(Number(value.toPrecision(5))) : value);
  const moved = (point, changes) => Object.assign([...point], changes);
  const offset = (point) => point.reduce((sum, index, i) => sum + index * strides[i], 0);
  const statusAt = (at) => status.levels[status.values[at]];
  const failedAt = (at) => !["ok", "undecided"].includes(statusAt(at));

  function valueAt(at) {
    const value = view.output.values[at];
    const meaningless = view.output !== status && failedAt(at);
    return Number.isFinite(value) && !meaningless ? value : null;
  }

  function describe(at) {
    const value = valueAt(at);
    const text = value === null ? "no value" : (view.output.levels?.[value] ?? rounded(value));
    const units = value !== null && view.output.units ? ` ${view.output.units}` : "";
    return text + units + (statusAt(at) === "ok" || view.output === status ? "" : ` (${statusAt(at)})`);
  }

  function axisLayout(i) {
    const values = axes[i].values;
    const ratios = values.slice(1).map((value, k) => value / values[k]);
    const geometric =
      values.length > 2 && values[0] > 0 && values.at(-1) > 20 * values[0] &&
      Math.max(...ratios.map(Math.log)) < 2.5 * Math.min(...ratios.map(Math.log));
    const type = i === direction ? "category" : geometric ? "log" : "linear";
    return { title: { text: plain(title(axes[i])) }, type, zeroline: false, ...AXIS };
  }

  function layout(xaxis, yaxis, more) {
    const font = { family: "system-ui, sans-serif", size: 12, color: "#1b2228" };
    return { xaxis, yaxis, font, margin: { l: 60, r: 15, t: 35, b: 50 }, hoverlabel: { namelength: 0 }, ...more };
  }

  function colouring() {
    const { levels } = view.output;
    if (!levels) {
      // One scale for the whole grid, so that maps at different slider positions compare.
      const finite = view.output.values.filter(Number.isFinite);
      const zmin = finite.reduce((a, b) => Math.min(a, b), finite[0] ?? 0);
      const zmax = finite.reduce((a, b) => Math.max(a, b), zmin);
      const text = plain(title(view.output));
      const colorbar = { title: { text, side: "right" }, thickness: 16, exponentformat: "e" };
      return { colorscale: "Viridis", zmin, zmax: zmax > zmin ? zmax : zmin + 1, colorbar };
    }
    const colorscale = levels.flatMap((_, k) =>
      [k, k + 1].map((edge) => [edge / levels.length, colours[k % colours.length]]),
    );
    const colorbar = { tickvals: levels.map((_, k) => k), ticktext: levels.map(plain), thickness: 16 };
    return { colorscale, zmin: -0.5, zmax: levels.length - 0.5, colorbar };
  }

  function drawMap() {
    const { x, y, point } = view;
    const cells = axes[y].values.map((_, row) =>
      axes[x].values.map((_, column) => offset(moved(point, { [x]: column, [y]: row }))),
    );
    const heatmap = {
      type: "heatmap",
      x: axes[x].values,
      y: axes[y].values,
      z: cells.map((row) => row.map(valueAt)),
      text: cells.map((row) => row.map((at) => plain(describe(at)))),
      hovertemplate:
        `${plain(axes[x].name)}: %{x:.5~g}<br>${plain(axes[y].name)}: %{y:.5~g}<br>` +
        `<b>${plain(view.output.label)}: %{text}</b><extra></extra>`,
      ...colouring(),
    };
    const marker = {
      type: "scatter",
      mode: "markers",
      x: [axes[x].values[point[x]]],
      y: [axes[y].values[point[y]]],
      hoverinfo: "skip",
      marker: { size: 11, color: "white", line: { color: "black", width: 2 } },
    };
    const [xaxis, yaxis] = [x, y].map((i) => ({ ...axisLayout(i), showgrid: false }));
    const more = { plot_bgcolor: FAILED, showlegend: false, uirevision: `${x} ${y}` };
    return Plotly.react(byId("map"), [heatmap, marker], layout(xaxis, yaxis, more), CONFIG);
  }

  function drawSlice(i) {
    const { output, point } = view;
    const x = axes[i].values;
    const sides = direction < 0 || direction === i ? [null] : axes[direction].values;
    const traces = sides.flatMap((side, k) => {
      const base = side === null ? point : moved(point, { [direction]: k });
      const cells = x.map((_, index) => offset(moved(base, { [i]: index })));
      const going = side === null ? "" : `going ${plain(side)}`;
      const hovertemplate =
        `${plain(axes[i].name)}: %{x:.5~g} ${going}<br><b>${plain(output.label)}: %{text}</b><extra></extra>`;
      const trace = (kept, more) => ({
        type: "scatter",
        x: kept.map((index) => x[index]),
        text: kept.map((index) => plain(describe(cells[index]))),
        customdata: kept.map((index) => moved(base, { [i]: index })),
        hovertemplate,
        ...more,
      });
      const all = x.map((_, index) => index);
      const failed = all.filter((index) => failedAt(cells[index]));
      return [
        trace(all, {
          y: cells.map(valueAt),
          name: going,
          showlegend: side !== null,
          mode: output.levels ? "markers" : "lines+markers",
          line: { color: colours[k], dash: k ? "dash" : "solid" },
          marker: { color: colours[k], size: x.length > 80 ? 3 : 6, symbol: k ? "diamond-open" : "circle" },
        }),
        trace(failed, {
          y: failed.map(() => 0.04),
          yaxis: "y2",
          mode: "markers",
          showlegend: false,
          marker: { symbol: "x", size: 8, color: "#666666" },
        }),
      ];
    });
    const yaxis = { title: { text: plain(title(output)), standoff: 12 }, rangemode: "tozero", ...AXIS };
    if (output.levels) {
      Object.assign(yaxis, {
        tickvals: output.levels.map((_, k) => k),
        ticktext: output.levels.map(plain),
        range: [-0.5, output.levels.length - 0.5],
        zeroline: false,
      });
    }
    const here = x[point[i]];
    const more = {
      yaxis2: { overlaying: "y", range: [0, 1], visible: false, fixedrange: true },
      shapes: [{ type: "line", x0: here, x1: here, yref: "paper", y0: 0, y1: 1, line: { width: 1, dash: "dot" } }],
      legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
      hovermode: "closest",
      hoverdistance: -1,
    };
    return Plotly.react(byId(`slice-${i}`), traces, layout(axisLayout(i), yaxis, more), CONFIG);
  }

  function draw() {
    const place = everyAxis.map((i) => `${axes[i].name} = ${rounded(axes[i].values[view.point[i]])}`);
    for (const i of everyAxis.filter((i) => sizes[i] > 1)) {
      const slider = byId(`slider-${i}`);
      slider.value = view.point[i];
      slider.previousSibling.textContent = place[i];
    }
    byId("reading").textContent = `${view.output.label}: ${describe(offset(view.point))} at ${place.join(", ")}`;
    return Promise.all([...(hasMap ? [drawMap()] : []), ...sliced.map(drawSlice)]);
  }

  function add(parent, tag, properties) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  }

  function offer(select, options, value) {
    select.replaceChildren();
    for (const [key, name] of options) add(select, "option", { value: key, textContent: name });
    select.value = value;
  }

  function addChoice(id, text, options, value, choose) {
    const select = add(add(byId("controls"), "label", { textContent: text }), "select", { id });
    offer(select, options, value);
    select.onchange = () => {
      choose(select.value);
      draw();
    };
  }

  const ofGroup = (group) => outputs.filter((output) => output.group === group);
  const outputChoices = () => ofGroup(view.output.group).map((output) => [output.name, output.words ?? output.name]);
  if (view.output.group) {
    const groups = [...new Set(outputs.map((output) => output.group))];
    addChoice("group", "Group", groups.map((group) => [group, group]), view.output.group, (group) => {
      view.output = ofGroup(group).find((output) => output.words === view.output.words) ?? ofGroup(group)[0];
      offer(byId("output"), outputChoices(), view.output.name);
    });
  }
  addChoice("output", "Output", outputChoices(), first, (name) => (view.output = named(name)));
  if (sliced.length > 2) {
    for (const [side, other, text] of [["x", "y", "Across"], ["y", "x", "Up"]]) {
      addChoice(side, text, sliced.map((i) => [i, axes[i].name]), view[side], (key) => {
        if (Number(key) === view[other]) byId(other).value = view[other] = view[side];
        view[side] = Number(key);
      });
    }
  }
  for (const i of everyAxis.filter((i) => sizes[i] > 1)) {
    const label = add(byId("point"), "label");
    add(label, "span");
    const slider = add(label, "input", { id: `slider-${i}`, type: "range", min: 0, max: sizes[i] - 1 });
    slider.oninput = () => {
      view.point[i] = Number(slider.value);
      draw();
    };
  }
  for (const i of sliced) add(byId("slices"), "div", { id: `slice-${i}` });
  if (!hasMap) {
    byId("map").remove();
    byId("views").className = "no-map";
  }

  draw().then(() => {
    const onClick = (id, pointOf) =>
      byId(id).on("plotly_click", ({ points }) => {
        view.point = pointOf(points[0]);
        draw();
      });
    if (hasMap) {
      onClick("map", ({ pointNumber: [row, column] }) => moved(view.point, { [view.x]: column, [view.y]: row }));
    }
    for (const i of sliced) onClick(`slice-${i}`, ({ customdata }) => [...customdata]);
    byId("views").dataset.ready = "true";
  });
})();
