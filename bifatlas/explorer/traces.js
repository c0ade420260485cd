// From an atlas's data to Plotly's traces and layout.
"use strict";

/** Plotly reads tags in its labels, and users' text must stay text. */
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

const rounded = (value, digits) => String(Number(value.toPrecision(digits))).replace(/^-/, "−");

/** Where the cell with these positions along the axes lies in a layer's values. */
const offset = (atlas, index) =>
  atlas.axes.reduce((before, axis, k) => before * axis.values.length + index[k], 0);

function valueInWords(layer, value) {
  if (layer.categories) return layer.categories.find(({ code }) => code === value)?.words ?? "";
  return Number.isNaN(value) ? layer.blank : rounded(value, 5);
}

const placeInWords = (axis, value) => `${asText(axis.symbol)} = ${rounded(value, 8)}`;

const swatch = (name, colour) => ({
  type: "scatter", x: [null], y: [null], mode: "markers", name, meta: "swatch",
  marker: { symbol: "square", size: 13, color: colour, line: { color: "#666", width: 1 } },
});

function categoryColours(layer) {
  const count = layer.categories.length;
  const rank = new Map(layer.categories.map(({ code }, k) => [code, k]));
  return {
    position: (code) => rank.get(code) ?? null,
    scale: {
      zmin: -0.5, zmax: count - 0.5, showscale: false,
      colorscale: layer.categories.flatMap(({ colour }, k) =>
        [[k / count, colour], [(k + 1) / count, colour]]),
    },
  };
}

function quantityColours(layer) {
  const scaled = layer.log ? Math.log10 : (value) => value;
  const [low, high] = [scaled(layer.stops[0][0]), scaled(layer.stops.at(-1)[0])];
  const colorbar = { thickness: 14, outlinewidth: 0.5, exponentformat: "e" };
  if (layer.log) {
    const steps = high - low < 3 ? [1, 2, 5] : [1];
    const ticks = [];
    for (let power = Math.floor(low); power <= high; power++) {
      ticks.push(...steps.map((step) => step * 10 ** power));
    }
    colorbar.tickvals = ticks.map(Math.log10);
    colorbar.ticktext = ticks.map((tick) => rounded(tick, 3));
  }
  return {
    position: (value) => (Number.isFinite(value) ? scaled(value) : null),
    scale: {
      zmin: low, zmax: high, colorbar, showscale: layer.values.some(Number.isFinite),
      colorscale: layer.stops.map(([value, colour]) => [(scaled(value) - low) / (high - low), colour]),
    },
  };
}

function mapTraces(atlas, layer, slice) {
  const [across, up] = atlas.axes;
  const { position, scale } = (layer.categories ? categoryColours : quantityColours)(layer);
  const values = up.values.map((_, j) =>
    across.values.map((_, i) => layer.values[offset(atlas, [i, j, ...slice])]));
  const [xs, ys] = [across, up].map((axis) => axis.values.map((x) => placeInWords(axis, x)));
  const cells = {
    type: "heatmap", meta: "cells", x: across.edges, y: up.edges, ...scale,
    z: values.map((row) => row.map(position)),
    text: values.map((row, j) =>
      row.map((value, i) => `${xs[i]}, ${ys[j]}<br><b>${valueInWords(layer, value)}</b>`)),
    hovertemplate: "%{text}<extra></extra>", hoverongaps: true,
  };
  if (layer.categories) {
    return [cells, ...layer.categories.map(({ words, colour }) => swatch(words, colour))];
  }
  return layer.values.some(Number.isNaN) ? [cells, swatch(layer.blank, atlas.blankColour)] : [cells];
}

function lineTraces(atlas, layer) {
  const [axis] = atlas.axes;
  const values = Array.from(layer.values);
  const text = values.map((value, i) =>
    `${placeInWords(axis, axis.values[i])}<br><b>${valueInWords(layer, value)}</b>`);
  const cells = {
    type: "scatter", meta: "cells", x: axis.values, text, showlegend: false,
    hovertemplate: "%{text}<extra></extra>",
  };
  if (layer.categories) {
    const color = values.map((value) => layer.categories.find(({ code }) => code === value)?.colour);
    const y = values.map((value) => valueInWords(layer, value));
    return [{ ...cells, y, mode: "markers", marker: { symbol: "square", size: 10, color } }];
  }
  // Cells without a value get a strip along the bottom, so that they too can be chosen.
  const blanks = {
    ...cells, y: values.map((value) => (Number.isFinite(value) ? null : 0)), yaxis: "y2",
    mode: "markers", marker: { symbol: "square", size: 8, color: "#bbb" }, name: layer.blank,
    showlegend: values.some(Number.isNaN),
  };
  const y = values.map((value) => (Number.isFinite(value) ? value : null));
  const line = { color: "#0072B2", width: 2 };
  return [{ ...cells, y, mode: "lines+markers", line, marker: { size: 3 } }, blanks];
}

function curveTraces(atlas) {
  return atlas.curves.flatMap(({ x, y, words, colour, dashes, minor }) => {
    const name = asText(minor ? `${words}, ${atlas.minorWords}` : words);
    const width = minor ? 1 : 2.2;
    const dash = dashes.length ? dashes.map((length) => `${2.2 * length}px`).join(",") : "solid";
    const curve = { type: "scatter", mode: "lines", x, y, legendgroup: name, hoverinfo: "skip" };
    return [
      { ...curve, showlegend: false, line: { color: "rgba(255,255,255,0.6)", width: width + 1.6 } },
      { ...curve, name, meta: "curve", zorder: 1, line: { color: colour, width, dash } },
    ];
  });
}

function pointTraces(atlas) {
  const flat = atlas.axes.length === 1;
  return atlas.points.map(({ label, words, at }) => ({
    type: "scatter", mode: "markers+text", meta: "points", name: asText(`${label}: ${words}`),
    x: at.map(([x]) => x), y: at.map(([, y]) => (flat ? 0.96 : y)), yaxis: flat ? "y2" : "y",
    customdata: at, text: asText(label), textposition: flat ? "bottom center" : "top right",
    hovertext: at.map((place) =>
      `${place.map((x, k) => placeInWords(atlas.axes[k], x)).join(", ")}<br><b>${asText(words)}</b>`),
    hovertemplate: "%{hovertext}<extra></extra>", zorder: flat ? 0 : 2,
    textfont: { shadow: "0 0 2px #fff, 0 0 2px #fff, 0 0 2px #fff" },
    marker: { size: 9, color: "#fff", line: { color: "#000", width: 1.6 } },
  }));
}

function axisLayout(axis) {
  const ends = [axis.edges[0], axis.edges.at(-1)];
  return {
    title: { text: asText(axis.symbol), font: { size: 18 } },
    type: axis.log ? "log" : "linear", range: axis.log ? ends.map(Math.log10) : ends,
  };
}

/** The arguments of Plotly.react for one layer, at positions `slice` along the further axes. */
function figure(atlas, layer, slice, withCurves) {
  const flat = atlas.axes.length === 1;
  const frame = {
    showgrid: false, zeroline: false, showline: true, mirror: true, linecolor: "#444",
    ticks: "outside", automargin: true, exponentformat: "e",
  };
  const layout = {
    // Zoom and hidden curves outlast a change of layer, but not a change of atlas.
    uirevision: atlas.name,
    font: { family: "system-ui, sans-serif", size: 13, color: "#1c2127" },
    margin: { l: 60, r: 20, t: 30, b: 50 },
    plot_bgcolor: flat ? "#fff" : atlas.blankColour,
    showlegend: true,
    legend: { orientation: "h", y: -0.13, yanchor: "top", itemdoubleclick: false },
    hovermode: "closest", hoverlabel: { bgcolor: "#fff" },
    xaxis: { ...frame, ...axisLayout(atlas.axes[0]) },
    yaxis: { ...frame, ...(flat ? {} : axisLayout(atlas.axes[1])) },
  };
  if (flat) {
    const type = layer.categories ? "category" : layer.log ? "log" : "linear";
    Object.assign(layout.yaxis, { type, uirevision: layer.key, zeroline: type === "linear" });
    layout.yaxis2 = { overlaying: "y", range: [-0.02, 1], visible: false, fixedrange: true };
    layout.shapes = (withCurves ? atlas.points : []).flatMap(({ at }) => at.map(([x]) => ({
      type: "line", x0: x, x1: x, y0: 0, y1: 1, yref: "paper", layer: "below",
      line: { color: "#888", width: 1, dash: "dot" },
    })));
  }
  const over = withCurves ? [...curveTraces(atlas), ...pointTraces(atlas)] : [];
  over.forEach((trace, k) => { trace.uid = `over${k}`; });
  return {
    data: [...(flat ? lineTraces(atlas, layer) : mapTraces(atlas, layer, slice)), ...over],
    layout,
    config: {
      responsive: true, displaylogo: false, doubleClick: "reset",
      modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: `${atlas.name}_${layer.key}`, scale: 2 },
    },
  };
}
