// Three linked cuts through a report's volumes. maps/explorer.py makes the data.
"use strict";

async function unpack(text, Kind = Uint8Array) {
  const bytes = Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Kind(await new Response(stream).arrayBuffer());
}

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function menu(parent, title, names, onchange) {
  const select = add(add(parent, "label", {textContent: title + " "}), "select", {onchange});
  names.forEach(textContent => add(select, "option", {textContent}));
  return select;
}

const digits = value => String(Number(value.toPrecision(3)));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const offset = (shape, [i, j, k]) => (i * shape[1] + j) * shape[2] + k;

async function explore(root) {
  const data = JSON.parse(root.dataset.content), [low, high] = data.box;
  const grey = await unpack(data.grey);
  let count = 0;
  const locations = Int32Array.from(await unpack(data.inside), used => used ? count++ : -1);
  for (const map of data.maps) {
    map.values = await unpack(map.values, Float32Array);
    map.opacity = await unpack(map.opacity);
    map.rgb = map.colours.map(hex => [1, 3, 5].map(at => parseInt(hex.substr(at, 2), 16)));
  }
  const locate = voxel =>
    voxel.every((at, a) => at >= 0 && at < data.shape[a]) ? locations[offset(data.shape, voxel)] : -1;
  const share = (a, at) => (at - low[a]) / (high[a] - low[a]);
  const position = (a, part) => low[a] + part * (high[a] - low[a]);
  let cursor = data.peaks.length ? data.peaks[0][1] : low.map((_, a) => Math.round(position(a, .5)));

  root.textContent = "";
  const top = add(root, "div", {className: "row"}), row = add(root, "div", {className: "cuts"});
  const maps = menu(top, "Map", data.maps.map(map => map.name), draw);
  const peaks = data.peaks.length && menu(top, "Go to", data.peaks.map(([name]) => name), () => {
    cursor = data.peaks[peaks.selectedIndex][1];
    draw();
  });
  const key = add(top, "span"), least = add(key, "span");
  const bar = add(key, "canvas", {className: "bar", width: 64, height: 1}), most = add(key, "span");
  const readout = add(root, "output", {className: "row"});
  const pixel = Math.max(...data.extent) / 330;
  const cuts = [[0, 1, 2], [1, 0, 2], [2, 0, 1]].filter(([along, across, up]) =>
    // One slice has nothing to show from the side.
    [across, up].every(a => data.shape[a] > 1) || along == data.shape.lastIndexOf(1)
  ).map(([along, across, up]) => {
    const [width, height] = [across, up].map(a => Math.max(Math.round(data.extent[a] / pixel), 1));
    const canvas = add(row, "canvas", {width, height, tabIndex: 0});
    canvas.style.flex = `${width} 1 0`;
    canvas.onpointerdown = canvas.onpointermove = event => {
      if (!event.buttons) return;
      const box = canvas.getBoundingClientRect(), zoom = Math.min(box.width / width, box.height / height);
      const x = (event.clientX - box.left - box.width / 2) / zoom / width;
      const y = (event.clientY - box.top - box.height / 2) / zoom / height;
      move({[across]: position(across, .5 + x), [up]: position(up, .5 - y)});
    };
    canvas.onkeydown = event => {
      const [a, step] = {
        ArrowLeft: [across, -1], ArrowRight: [across, 1], ArrowDown: [up, -1], ArrowUp: [up, 1],
        PageDown: [along, -1], PageUp: [along, 1],
      }[event.key] || [];
      if (!step) return;
      event.preventDefault();
      move({[a]: cursor[a] + step});
    };
    return {canvas, along, across, up, width, height};
  });

  function move(to) {
    cursor = cursor.map((at, a) => clamp(Math.round(to[a] ?? at), Math.ceil(low[a]), Math.floor(high[a])));
    if (peaks) peaks.selectedIndex = -1;
    draw();
  }

  function drawCut({canvas, along, across, up, width, height}, map) {
    const pen = canvas.getContext("2d"), shape = data.greyShape, cell = [];
    const small = new OffscreenCanvas(shape[across], shape[up]), under = new ImageData(small.width, small.height);
    cell[along] = clamp(Math.floor(share(along, cursor[along]) * shape[along]), 0, shape[along] - 1);
    for (let at = 0; at < small.width * small.height; at++) {
      cell[across] = at % small.width;
      cell[up] = small.height - 1 - Math.floor(at / small.width);
      under.data.fill(grey[offset(shape, cell)], 4 * at, 4 * at + 3)[4 * at + 3] = 255;
    }
    small.getContext("2d").putImageData(under, 0, 0);
    pen.drawImage(small, 0, 0, width, height);
    const x = at => Math.round(share(across, at) * width), y = at => Math.round((1 - share(up, at)) * height);
    const voxel = [...cursor];
    for (let i = 0; i < data.shape[across]; i++) for (let j = 0; j < data.shape[up]; j++) {
      voxel[across] = i;
      voxel[up] = j;
      const at = locate(voxel);
      if (at < 0 || !map.opacity[at]) continue;
      const part = (map.values[at] - map.range[0]) / (map.range[1] - map.range[0]);
      pen.fillStyle = `rgba(${map.rgb[clamp(Math.floor(64 * part), 0, 63)]}, ${map.opacity[at] / 255})`;
      pen.fillRect(x(i - .5), y(j + .5), x(i + .5) - x(i - .5), y(j - .5) - y(j + .5));
    }
    pen.fillStyle = "#7fff9f99";
    pen.fillRect(x(cursor[across]), 0, 1, height);
    pen.fillRect(0, y(cursor[up]), width, 1);
    pen.fillStyle = "#fff";
    pen.font = "15px sans-serif";
    pen.fillText(along ? "L" : "P", 8, 18);
    pen.fillText(along ? "R" : "A", width - 20, 18);
  }

  function draw() {
    const map = data.maps[maps.selectedIndex], pen = bar.getContext("2d"), at = locate(cursor);
    cuts.forEach(cut => drawCut(cut, map));
    map.colours.forEach((colour, step) => { pen.fillStyle = colour; pen.fillRect(step, 0, 1, 1); });
    least.textContent = digits(map.range[0]);
    most.textContent = digits(map.range[1]);
    const mm = data.affine.map(line => Math.round(cursor.reduce((sum, v, a) => sum + v * line[a], line[3])));
    const known = data.maps.filter(each => at >= 0 && !isNaN(each.values[at]));
    const values = known.map(each => `${each.label}: ${digits(each.values[at])}`);
    readout.textContent = "";
    for (const textContent of [
      `x, y, z = ${mm.join(", ")} mm`, ...(at < 0 ? ["outside the analysis"] : new Set(values)),
    ]) add(readout, "span", {textContent});
  }

  draw();
}

const explorers = Promise.all([...document.querySelectorAll(".explorer")].map(explore));
