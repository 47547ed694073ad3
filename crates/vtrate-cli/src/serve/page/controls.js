// The link's sliders and presets, and the choice of controller.

const SLIDERS = {
  rate: {
    steps: [100, 150, 200, 300, 400, 500, 600, 800, 1000, 1250, 1500, 2000, 2500, 3000, 5000, 10_000],
    of: sample => sample.capacity_kbps,
    text: rateText,
    unit: 'k',
  },
  delay: {
    steps: [0, 5, 10, 25, 40, 50, 75, 100, 150, 200, 300, 400, 500],
    of: sample => sample.delay_ms,
    text: ms => `${whole(ms)} ms`,
    unit: 'ms',
  },
  loss: {
    steps: [0, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30],
    of: sample => sample.loss * 100,
    text: percent => `${+percent.toFixed(1)}%`,
    unit: '%',
  },
};

const GOOD_LINK = { rate: 2000, delay: 25, loss: 0 };
// One with `seconds` is an event on a good link, which comes back after it.
const PRESETS = [
  { name: 'Good link', about: '2 Mbit/s, 25 ms', link: GOOD_LINK },
  { name: 'Sudden drop', about: 'to 500 kbit/s for 8 s', link: { ...GOOD_LINK, rate: 500 }, seconds: 8 },
  { name: 'Outage', about: 'nothing for 2 s', link: { ...GOOD_LINK, loss: 100 }, seconds: 2 },
  { name: 'Lossy Wi-Fi', about: '3 Mbit/s, 5% loss', link: { rate: 3000, delay: 10, loss: 5 } },
  { name: 'Weak mobile', about: '400 kbit/s, 75 ms', link: { rate: 400, delay: 75, loss: 1 } },
  { name: 'Satellite', about: '1.5 Mbit/s, 300 ms', link: { rate: 1500, delay: 300, loss: 0.5 } },
];

const CONTROLLERS = {
  'ack': ['vtrate: per-packet feedback', 'Measures capacity and backlog, and sends under the link after a drop until the queue is gone.'],
  'goog-cc': ['GoogCC: a port of libwebrtc\'s', 'A third party\'s port of the controller in Chromium, on the same feedback.'],
  'reports': ['Receiver reports only', 'Steers by loss and round trip, as for a peer with no per-packet feedback.'],
  'fixed': ['Fixed rate: no control', 'Holds the rate that the call has reached. Try a sudden drop, and watch the queue.'],
};

// Samples that were taken before a change arrived must not move its slider back.
const SETTLING_MS = 700;

class Controls {
  /** What the viewer has set. A new call starts with it too. */
  #wanted = {};
  #call;
  #unsent = {};
  #isSending = false;
  #changedAt = -Infinity;
  #timer;

  constructor() {
    for (const [name, { steps }] of Object.entries(SLIDERS)) {
      element(name).max = steps.length - 1;
      element(name).oninput = ({ target }) => this.#choose({ [name]: steps[target.value] });
      this.#showValue(name, GOOD_LINK[name]);
    }
    for (const preset of PRESETS) {
      const button = element('presets').appendChild(document.createElement('button'));
      button.append(preset.name, Object.assign(document.createElement('small'), { textContent: preset.about }));
      button.ariaPressed = false;
      button.onclick = () => this.#choose(preset.link, preset);
    }
    element('controller').onchange = ({ target }) => {
      this.#showController(target.value);
      this.#set({ controller: target.value });
    };
  }

  /** Takes what the server says of itself. A link of its own is left as it is. */
  setUp({ link, controller, controllers }) {
    element('controller').replaceChildren(...controllers.map(name => new Option(CONTROLLERS[name]?.[0] ?? name, name)));
    this.#showController(this.#wanted.controller ?? controller);
    show('scenario', link ?? '');
    if (link === null && !('rate' in this.#wanted)) this.#choose(GOOD_LINK, PRESETS[0]);
  }

  /** With no call, the controls are off. */
  attach(call) {
    this.#call = call;
    element('controls').disabled = !call;
    this.#set(this.#wanted);
  }

  /** Shows what the link really is, as when a scenario changes it. */
  follow(sample) {
    if (performance.now() - this.#changedAt < SETTLING_MS) return;
    for (const [name, slider] of Object.entries(SLIDERS)) this.#showValue(name, slider.of(sample));
  }

  #choose(link, preset) {
    // A slider that cuts an outage short must not leave the link dead.
    if (this.#timer && this.#wanted.loss === 100) link = { loss: 0, ...link };
    clearTimeout(this.#timer);
    this.#timer = preset?.seconds && setTimeout(() => this.#choose(GOOD_LINK, PRESETS[0]), preset.seconds * 1000);
    PRESETS.forEach((it, index) => element('presets').children[index].ariaPressed = it === preset);
    Object.entries(link).forEach(([name, value]) => this.#showValue(name, value));
    this.#set(link);
  }

  /** One request at a time, so that a slider's last place is the one that holds. */
  async #set(changes) {
    Object.assign(this.#wanted, changes);
    for (const [name, value] of Object.entries(changes)) this.#unsent[name] = value + (SLIDERS[name]?.unit ?? '');
    if (this.#isSending) return;
    this.#isSending = true;
    while (this.#call && Object.keys(this.#unsent).length) {
      const [call, unsent] = [this.#call, this.#unsent];
      [this.#unsent, this.#changedAt] = [{}, performance.now()];
      const cause = await call.control(unsent).then(() => '', error => `That change failed. ${error.message}`);
      show('controls-error', call.ended ? '' : cause);
    }
    this.#isSending = false;
  }

  #showValue(name, value) {
    const { steps, text } = SLIDERS[name];
    const distances = steps.map(step => Math.abs(step - value));
    element(name).value = distances.indexOf(Math.min(...distances));
    element(name).ariaValueText = text(value);
    show(`${name}-value`, text(value));
  }

  #showController(name) {
    element('controller').value = name;
    show('controller-about', CONTROLLERS[name]?.[1] ?? '');
  }
}

