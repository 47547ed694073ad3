// The page's states, from the token to a call that is watched until it ends.

const POLL_MS = 200;
const SLOW_CONNECT_MS = 6000;
const ROUTES = { whep: 'vtrate → link → you', echo: 'You → vtrate → link → you' };
const NO_PATH = 'Media needs UDP between this browser and the server. Some browsers will not call a ' +
  'loopback address: give --listen another address of the host.';

const controls = new Controls();
let source = 'whep';
let call;

/** With no `title`, nothing covers the video. `action` is the id of what the viewer can do next. */
function setState(state, status, title, text = '', action) {
  element('status').dataset.state = state;
  show('status', status);
  element('notice').hidden = !title;
  show('notice-title', title ?? '');
  show('notice-text', text);
  show('retry', state === 'failed' ? 'Try again' : 'Start');
  for (const id of ['login', 'retry']) element(id).hidden = id !== action;
}

function askForToken(title) {
  const text = 'Open the whole URL that vtrate serve printed, or enter the value of VTRATE_TOKEN.';
  setState('idle', 'Not connected', title, text, 'login');
  element('token').focus();
}

function hangUp() {
  call?.end();
  controls.attach(undefined);
  element('stop').disabled = element('preview').hidden = true;
}

async function start() {
  hangUp();
  show('route', ROUTES[source]);
  if (!/^[!-~]+$/.test(token)) return askForToken('This page needs the token');
  let own;
  try {
    own = call = new Call();
    element('stop').disabled = false;
    element('video').srcObject = own.stream;
    draw();
    setState('waiting', 'Connecting', 'Connecting…', source === 'echo' ? 'The browser may ask for the camera.' : '');
    const setup = await (await request('/setup')).json();
    if (own.ended) return;
    controls.setUp(setup);
    element('sound').hidden = !setup.audio || source === 'echo';
    await own.start(source, setup.audio);
    if (own.ended) return;
    controls.attach(own);
    element('preview').hidden = !own.camera;
    element('preview').firstElementChild.srcObject = own.camera ?? null;
    await watch(own);
  } catch (error) {
    if (own?.ended) return;
    hangUp();
    if (error.status === 401) return askForToken('The token is wrong');
    setState('failed', 'Disconnected', error.title ?? 'The call failed', error.message, 'retry');
  }
}

async function watch(own) {
  const began = performance.now();
  for (;;) {
    await own.measure();
    if (own.ended) return;
    draw();
    if (own.samples.length) controls.follow(own.samples.at(-1));
    const state = own.connection.connectionState, count = own.counts.at(-1);
    if (state === 'failed') throw new Trouble('No path for the media', NO_PATH);
    if (count?.stats.framesDecoded) {
      const isLive = state === 'connected' && (count.rate > 0 || own.counts.length === 1);
      setState(isLive ? 'live' : 'waiting', isLive ? 'Live' : 'Frozen');
    } else if (state === 'connected') {
      setState('waiting', 'Connected', 'Waiting for the first picture…');
    } else if (performance.now() - began > SLOW_CONNECT_MS) {
      setState('waiting', 'Connecting', 'Still connecting…', NO_PATH);
    }
    await new Promise(resolve => setTimeout(resolve, POLL_MS));
    if (own.ended) return;
  }
}

function draw() {
  drawPlots(call?.samples ?? [], call?.counts ?? []);
  const { stats = {}, buffer_ms } = call?.counts.at(-1) ?? {};
  // Not every browser has every figure.
  const figure = (id, value, text) => show(id, value === undefined ? '–' : text(value));
  figure('frames', stats.framesDecoded, whole);
  figure('freezes', stats.freezeCount, whole);
  figure('frozen', stats.totalFreezesDuration, seconds => `${seconds.toFixed(1)} s`);
  figure('size', stats.frameWidth, width => `${width}×${stats.frameHeight}`);
  figure('buffer', buffer_ms, ms => `${whole(ms)} ms`);
  figure('lost', stats.packetsLost, lost => whole(Math.max(lost, 0)));
}

/** Keeps the token for this tab alone, so that a reload works. */
function useToken(given) {
  token = given?.trim() ?? '';
  try {
    token ||= sessionStorage.getItem('token') ?? '';
    sessionStorage.setItem('token', token);
  } catch {
    // Without storage, a reload asks again.
  }
  start();
}

/** Takes the token out of the address bar, where a shared screen would show it. */
function readUrl() {
  // A plus is part of many tokens, and stands for no space here.
  const parts = [location.hash, location.search].map(it => new URLSearchParams(it.slice(1).replaceAll('+', '%2B')));
  history.replaceState(null, '', location.pathname);
  useToken(parts.map(it => it.get('token')).find(Boolean));
}

for (const kind of Object.keys(ROUTES)) {
  element(`source-${kind}`).onclick = () => {
    source = kind;
    Object.keys(ROUTES).forEach(it => element(`source-${it}`).ariaPressed = it === kind);
    start();
  };
}
element('login').onsubmit = event => {
  event.preventDefault();
  useToken(element('token').value);
  element('token').value = '';
};
element('retry').onclick = start;
element('stop').onclick = () => {
  hangUp();
  setState('idle', 'Stopped', 'Stopped', '', 'retry');
  element('retry').focus();
};
element('sound').onclick = ({ target }) => {
  target.ariaPressed = element('video').muted;
  element('video').muted = !element('video').muted;
};
addEventListener('pagehide', () => element('stop').click());
addEventListener('hashchange', readUrl);
addEventListener('resize', draw);
draw();
readUrl();
