const axis = { gridcolor: "#eceef1", zerolinecolor: "#c9ced4", automargin: true };
const template = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#1b1f24" },
    margin: { l: 55, r: 15, t: 30, b: 35 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    showlegend: true,
    hovermode: "x unified",
    xaxis: axis,
    yaxis: { ...axis, title: { standoff: 8 }, ticklabelstandoff: 4 },
  },
};
const config = { responsive: true, displaylogo: false, modeBarButtons: [["toImage", "resetScale2d"]] };

// One chart at a time, so that the page can be read and scrolled while the rest are drawn.
async function drawAll() {
  for (const chart of document.querySelectorAll(".chart")) {
    await new Promise((resume) => setTimeout(resume));
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    await Plotly.newPlot(chart, data, { ...layout, template }, config);
  }
}
drawAll();

// A chart keeps its width on screen unless it is told, and would run off the paper.
const PAPER_PX = 660;
function fit(layout) {
  for (const chart of document.querySelectorAll(".js-plotly-plot")) Plotly.relayout(chart, layout);
}
addEventListener("beforeprint", () => fit({ width: PAPER_PX, height: 340 }));
addEventListener("afterprint", () => fit({ width: null, height: null, autosize: true }));
