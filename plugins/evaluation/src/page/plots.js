// One curve over time, with a cursor that can be dragged.

class Plot {
  constructor(parent, curve, duration, seek) {
    const add = (to, tag, properties) => to.appendChild(Object.assign(document.createElement(tag), properties));
    const section = add(parent, "section");
    this.reading = add(add(section, "h2", { textContent: curve.name }), "output");
    this.canvas = add(section, "canvas");
    this.curve = curve;
    this.duration = duration;
    this.highest = curve.samples.reduce((most, [, value]) => Math.max(most, value), 0) || 1;
    this.margin = 38;
    this.canvas.onpointerdown = this.canvas.onpointermove = (event) => {
      if (event.buttons) seek((duration * (event.offsetX - this.margin)) / (this.canvas.clientWidth - this.margin));
    };
  }

  draw(seconds) {
    const [context, width, height] = freshContext(this.canvas);
    const { margin, duration, highest, curve } = this;
    const x = (time) => margin + ((width - margin - 1) * time) / duration;
    const y = (value) => 6 + (height - 22) * (1 - value / highest);
    const ticks = (end, step) =>
      Array.from({ length: Math.floor(end / step) + 1 }, (_, index) => Number((index * step).toPrecision(6)));
    context.fillStyle = "#8b93a3";
    context.textAlign = "right";
    for (const value of ticks(highest, roundStep(highest / 1.5))) {
      strokeThrough(context, [[margin, y(value)], [width, y(value)]], "#2a2f39", 1);
      context.fillText(value, margin - 5, y(value) + 4);
    }
    context.textAlign = "center";
    for (const time of ticks(duration * 0.95, roundStep(duration / 3))) context.fillText(`${time} s`, x(time), height - 2);
    strokeThrough(context, curve.samples.map(([time, value]) => [x(time), y(value)]), "#6096ff", 1.8);
    strokeThrough(context, [[x(seconds), 0], [x(seconds), y(0)]], "#dfe3ea", 1);
    this.reading.textContent = `${Number(rowsUntil(curve.samples, seconds).at(-1)[1].toPrecision(3))} ${curve.unit}`;
  }
}
