// Requests to the server, and one call with it.

/** What went wrong, in words for the viewer. */
class Trouble extends Error {
  constructor(title, text, status) {
    super(text);
    Object.assign(this, { title, status });
  }
}

const CAMERA = { width: { ideal: 640 }, height: { ideal: 360 }, frameRate: { ideal: 30, max: 30 } };
const REQUEST_TIMEOUT_MS = 8000;
// A scan of the interfaces takes less. The server also learns addresses from ICE's checks.
const GATHERING_MS = 500;

let token = '';

async function request(path, { type, ...options } = {}) {
  const headers = { Authorization: `Bearer ${token}`, ...(type && { 'Content-Type': type }) };
  let response;
  try {
    response = await fetch(path, { ...options, headers, signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
  } catch {
    throw new Trouble('The server does not answer', 'Check that vtrate serve is still running.');
  }
  if (response.ok) return response;
  const cause = (await response.text()).trim();
  const title = response.status === 404 ? 'The call is over' : 'The server refused';
  throw new Trouble(title, `${cause.charAt(0).toUpperCase()}${cause.slice(1)}.`, response.status);
}

async function openCamera() {
  if (!navigator.mediaDevices) {
    throw new Trouble('No camera here', 'Browsers allow the camera only on localhost, or over HTTPS.');
  }
  try {
    return await navigator.mediaDevices.getUserMedia({ video: CAMERA });
  } catch (error) {
    throw new Trouble('Cannot use the camera', {
      NotAllowedError: 'Allow this page to use the camera, and try again.',
      NotFoundError: 'This device has no camera.',
      NotReadableError: 'Another program is using it.',
    }[error.name] ?? error.message);
  }
}

class Call {
  connection = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
  stream = new MediaStream();
  /** The server's samples and the browser's counts, as far back as the plots go. */
  samples = [];
  counts = [];
  ended = false;
  #url;
  #next = 0;

  /** `kind` is the server's endpoint: `whep` or `echo`. */
  async start(kind, hasAudio) {
    const { connection } = this;
    if (!RTCRtpReceiver.getCapabilities('video').codecs.some(it => it.mimeType === 'video/H264')) {
      throw new Trouble('This browser has no H.264', 'Firefox gets it from its OpenH264 plugin. Turn that on, or use another browser.');
    }
    connection.ontrack = ({ track }) => this.stream.addTrack(track);
    if (kind === 'echo') {
      this.camera = await openCamera();
      if (this.ended) return this.end();
      const [track] = this.camera.getVideoTracks();
      // The way up is not the one on show, so its picture should not shrink.
      track.contentHint = 'detail';
      connection.addTransceiver(track, { streams: [this.camera] });
    } else {
      connection.addTransceiver('video', { direction: 'recvonly' });
      if (hasAudio) connection.addTransceiver('audio', { direction: 'recvonly' });
    }
    const gathered = new Promise(resolve => {
      connection.onicecandidate = ({ candidate }) => candidate || resolve();
      setTimeout(resolve, GATHERING_MS);
    });
    await connection.setLocalDescription();
    await gathered;
    const body = connection.localDescription.sdp;
    const response = await request(`/${kind}`, { method: 'POST', type: 'application/sdp', body });
    this.#url = response.headers.get('Location');
    if (this.ended) return this.end();
    await connection.setRemoteDescription({ type: 'answer', sdp: await response.text() });
  }

  control(changes) {
    const body = JSON.stringify(changes);
    return request(`${this.#url}/controls`, { method: 'POST', type: 'application/json', body });
  }

  /** Brings `samples` and `counts` up to date. */
  async measure() {
    const { samples, next } = await (await request(`${this.#url}/samples?from=${this.#next}`)).json();
    const reports = [...(await this.connection.getStats()).values()];
    this.#next = next;
    this.samples.push(...samples);
    const time_s = this.samples.at(-1)?.time_s;
    const stats = reports.find(it => it.type === 'inbound-rtp' && it.kind === 'video');
    if (stats && samples.length) this.#count(time_s, stats);
    const isRecent = it => it.time_s > time_s - WINDOW_S - 1;
    [this.samples, this.counts] = [this.samples, this.counts].map(list => list.filter(isRecent));
  }

  #count(time_s, stats) {
    const before = this.counts.findLast(it => it.time_s < time_s - 0.9) ?? this.counts[0];
    const growth = (field, since) => (stats[field] ?? 0) - (since?.stats[field] ?? 0);
    const seconds = growth('timestamp', before) / 1000;
    const emitted = growth('jitterBufferEmittedCount', before);
    this.counts.push({
      time_s,
      stats,
      rate: before && seconds ? growth('framesDecoded', before) / seconds : 0,
      buffer_ms: emitted ? growth('jitterBufferDelay', before) / emitted * 1000 : undefined,
      // A freeze is counted when it ends.
      froze_s: growth('totalFreezesDuration', this.counts.at(-1)),
    });
  }

  end() {
    this.ended = true;
    this.camera?.getTracks().forEach(track => track.stop());
    if (this.#url) request(this.#url, { method: 'DELETE', keepalive: true }).catch(() => {});
    this.#url = undefined;
    this.connection.close();
  }
}

