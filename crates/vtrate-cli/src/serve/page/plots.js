// The plots. All share one time axis, in seconds of the call.

const element = id => document.getElementById(id);
const show = (id, text) => {
  if (element(id).textContent !== String(text)) element(id).textContent = text;
};
const whole = number => Math.round(number).toLocaleString('en');
const colour = name => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`);

const WINDOW_S = 30;
const MARGIN = { left: 44, right: 10, top: 8, bottom: 6, axis: 34 };
// A scenario that sets no rate has this one.
const UNLIMITED_KBPS = 10_000_000;

const REASONS = {
  'starting': ['capacity', 'nothing is known of the link yet'],
  'probing': ['sent', 'rising to find the capacity'],
  'steady': ['good', 'holding its rate'],
  'undershoot': ['queue', 'under the capacity, to drain the queue'],
  'loss': ['bad', 'packets are lost to congestion'],
  'competing': ['other', 'the delay stays up, as with a rival flow'],
  'peer-limit': ['capacity', 'the peer asked for no more'],
  'max-rate': ['ceiling', 'at the highest rate allowed'],
  'app-limited': ['capacity', 'the video needs no more'],
  'no-feedback': ['bad', 'feedback is overdue'],
  'stopped': ['bad', 'a circuit breaker has stopped the video'],
  'audio-first': ['other', 'the link has room only for the sound'],
};

const shadeOf = reason => REASONS[reason]?.[0] ?? 'other';

function rateText(kbps) {
  if (kbps >= UNLIMITED_KBPS) return 'unlimited';
  return kbps < 1000 ? `${whole(kbps)} kbit/s` : `${+(kbps / 1000).toFixed(2)} Mbit/s`;
}

/** A round step of which at most `count` reach `most`. */
function tickStep(most, count) {
  const power = 10 ** Math.floor(Math.log10(most / count));
  return [1, 2, 2.5, 5, 10].map(it => it * power).find(step => step * count >= most);
}

class Plot {
  /** Clears the canvas, and draws the time grid that ends at `end`. */
  constructor(id, end, { timeAxis = false } = {}) {
    const canvas = element(id);
    const { clientWidth: width, clientHeight: height } = canvas;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    const pen = this.pen = canvas.getContext('2d');
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.font = '11px system-ui, sans-serif';
    pen.textBaseline = 'middle';
    pen.lineJoin = 'round';
    this.right = width - MARGIN.right;
    this.bottom = height - (timeAxis ? MARGIN.axis : MARGIN.bottom);
    const start = Math.max(0, end - WINDOW_S);
    this.x = time => MARGIN.left + (time - start) / WINDOW_S * (this.right - MARGIN.left);
    for (let time = Math.ceil(start / 5) * 5; time <= start + WINDOW_S; time += 5) {
      this.rule(this.x(time), MARGIN.top, 1, this.bottom - MARGIN.top);
      if (timeAxis) this.label(time, this.x(time), this.bottom + 11, 'center');
    }
    if (timeAxis) this.label('Time (s)', (MARGIN.left + this.right) / 2, height - 7, 'center');
  }

  rule(x, y, width, height) {
    this.pen.fillStyle = colour('line');
    this.pen.fillRect(Math.round(x), Math.round(y), width, height);
  }

  label(text, x, y, align, name = 'muted') {
    this.pen.fillStyle = colour(name);
    this.pen.textAlign = align;
    this.pen.fillText(text, x, y);
  }

  /** Draws an axis from zero that reaches `most`. What follows is clipped to the plot. */
  scale(most, ticks) {
    const step = tickStep(most, ticks);
    const top = Math.ceil(most / step) * step;
    this.y = value => this.bottom - Math.min(value / top, 2) * (this.bottom - MARGIN.top);
    for (let value = 0; value <= top; value += step) {
      this.rule(MARGIN.left, this.y(value), this.right - MARGIN.left, 1);
      this.label(whole(value), MARGIN.left - 6, this.y(value), 'right');
    }
    this.pen.rect(MARGIN.left, MARGIN.top - 2, this.right - MARGIN.left, this.bottom - MARGIN.top + 4);
    this.pen.clip();
    return this;
  }

  line(samples, field, name, shade = 0) {
    if (!samples.length) return this;
    const { pen } = this;
    pen.strokeStyle = pen.fillStyle = colour(name);
    pen.lineWidth = 2;
    pen.beginPath();
    samples.forEach(it => pen.lineTo(this.x(it.time_s), this.y(it[field])));
    pen.stroke();
    pen.lineTo(this.x(samples.at(-1).time_s), this.bottom);
    pen.lineTo(this.x(samples[0].time_s), this.bottom);
    pen.globalAlpha = shade;
    pen.fill();
    pen.globalAlpha = 1;
    return this;
  }

  /** Fills a span of time, and names it if there is room. */
  band(from, to, name, opacity, text = '') {
    const left = Math.max(this.x(from), MARGIN.left), width = this.x(to) - left;
    if (width <= 0) return;
    this.pen.fillStyle = colour(name);
    this.pen.globalAlpha = opacity;
    this.pen.fillRect(left, MARGIN.top, width, this.bottom - MARGIN.top);
    this.pen.globalAlpha = 1;
    if (this.pen.measureText(text).width + 4 < width) {
      this.label(text, left + width / 2, (MARGIN.top + this.bottom) / 2 + 1, 'center', 'text');
    }
  }
}

/** `samples` are the server's, and `counts` the browser's. */
function drawPlots(samples, counts) {
  const last = samples.at(-1), end = last?.time_s ?? 0;
  const most = (list, field) => Math.max(0, ...list.map(it => it[field]));

  // A capacity far above anything sent would flatten the rest.
  const sent = Math.max(most(samples, 'sent_kbps'), 500);
  const near = samples.filter(it => it.capacity_kbps <= Math.max(10_000, sent * 2));
  new Plot('plot-rate', end).scale(Math.max(sent, most(near, 'capacity_kbps')) * 1.04, 5)
    .line(samples, 'capacity_kbps', 'capacity', 0.14)
    .line(samples, 'sent_kbps', 'sent');
  new Plot('plot-queue', end).scale(Math.max(most(samples, 'queue_ms'), 100), 2)
    .line(samples, 'queue_ms', 'queue', 0.18);

  const reasons = new Plot('plot-reason', end, { timeAxis: true });
  let since = samples[0]?.time_s;
  samples.forEach(({ time_s, reason }, index) => {
    if (samples[index + 1]?.reason === reason) return;
    reasons.band(since, time_s, shadeOf(reason), 0.45, reason);
    since = time_s;
  });
  element('reason-key').replaceChildren(...[...new Set(samples.map(it => it.reason))].sort().map(reason => {
    const key = Object.assign(document.createElement('span'), { className: 'key', textContent: reason });
    key.style.setProperty('--key', colour(shadeOf(reason)));
    return key;
  }));

  const frames = new Plot('plot-frames', end, { timeAxis: true });
  frames.scale(Math.max(most(counts, 'rate'), 35), 4).line(counts, 'rate', 'good', 0.1);
  counts.forEach(it => frames.band(it.time_s - it.froze_s, it.time_s, 'bad', 0.3));

  show('now-capacity', last ? rateText(last.capacity_kbps) : '–');
  show('now-sent', last ? rateText(last.sent_kbps) : '–');
  show('now-queue', last ? `${whole(last.queue_ms)} ms` : '–');
  show('now-reason', last?.reason ?? '–');
  show('reason-about', REASONS[last?.reason]?.[1] ?? '');
  show('now-frames', counts.length ? whole(counts.at(-1).rate) : '–');
}

