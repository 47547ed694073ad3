// One end of a call in the page. It logs its camera's pictures and its decoder's as `end/` does.

// As in mark.rs.
function readMark(luma, width, height) {
  const row = Math.floor(height / 36) * width;
  let word = 0;
  for (let cell = 0; cell < 16; cell++) {
    if (luma[row + Math.floor((2 * cell + 1) * width / 32)] > 128) word |= 1 << cell;
  }
  const number = word & 0xfff;
  return word >> 12 == ((number ^ number >> 4 ^ number >> 8 ^ 0b1010) & 0xf) ? number : null;
}

// Yields each picture of a track with the time at which it got here. Its luma lasts until the next.
async function* pictures(track) {
  let samples = new Uint8Array();
  for await (const frame of new MediaStreamTrackProcessor({track, maxBufferSize: 60}).readable) {
    const at = performance.now();
    const {width, height} = frame.visibleRect;
    if (!["I420", "NV12"].includes(frame.format)) throw new Error(`a picture in ${frame.format}`);
    if (samples.length < frame.allocationSize()) samples = new Uint8Array(frame.allocationSize());
    await frame.copyTo(samples);
    frame.close();
    const luma = samples.subarray(0, width * height);
    yield [{at, width, height, number: readMark(luma, width, height)}, luma];
  }
}

// Constraints for the camera's own size, and against the denoiser of VP8 and VP9, which costs PSNR.
// Only the legacy form of constraints can name that.
async function cameraAsItIs() {
  const [track] = (await navigator.mediaDevices.getUserMedia({video: true})).getTracks();
  const {width, height} = track.getCapabilities();
  track.stop();
  return {mandatory: {minWidth: width.max, minHeight: height.max, googNoiseReduction: false}};
}

class Peer {
  captures = [];
  shown = [];
  // By place in `shown`.
  lumas = new Map();
  tracks = {};

  static async create(options) {
    const peer = new Peer();
    peer.options = options;
    peer.pc = new RTCPeerConnection(options.configuration);
    peer.pc.ontrack = ({track}) => track.kind == "video" ? peer.watch(peer.logShown(track)) : peer.play(track);
    const sends = kind => options[kind]?.startsWith("send") ?? false;
    if (sends("video") || sends("audio")) {
      const video = sends("video") && await cameraAsItIs();
      const audio = sends("audio") && {echoCancellation: false, noiseSuppression: false};
      const stream = await navigator.mediaDevices.getUserMedia({video, audio});
      for (const track of stream.getTracks()) peer.tracks[track.kind] = track;
      if (video) peer.watch(peer.logCaptures(peer.tracks.video.clone()));
    }
    return peer;
  }

  watch(work) {
    work.catch(error => this.failure = error);
  }

  async logCaptures(track) {
    this.tracks.logged = track;
    for await (const [entry] of pictures(track)) this.captures.push(entry);
  }

  async logShown(track) {
    let held;
    for await (const [entry, luma] of pictures(track)) {
      const place = this.shown.push(entry) - 1;
      if (entry.number == null || entry.number == this.shown[held]?.number) continue;
      if (held != null && !this.isScored(this.shown[held], entry)) this.lumas.delete(held);
      this.lumas.set(held = place, luma.slice());
    }
  }

  // As in viewing.rs.
  isScored(picture, next) {
    const {scoreEvery, longStay} = this.options;
    const scored = Math.ceil(picture.number / scoreEvery) * scoreEvery;
    return scored < next.number || next.number < picture.number || next.at - picture.at > longStay;
  }

  // Sound is decoded only while an element plays it.
  play(track) {
    this.speaker = Object.assign(new Audio(), {srcObject: new MediaStream([track]), autoplay: true});
  }

  async offer() {
    if (this.pc.getTransceivers().length == 0) {
      for (const kind of ["audio", "video"]) if (this.options[kind]) this.pc.addTransceiver(kind);
    }
    return this.describe();
  }

  async answer(sdp) {
    await this.pc.setRemoteDescription({type: "offer", sdp});
    const answer = await this.describe();
    await this.limit();
    return answer;
  }

  async accept(sdp) {
    await this.pc.setRemoteDescription({type: "answer", sdp});
    await this.limit();
  }

  async describe() {
    for (const transceiver of this.pc.getTransceivers()) {
      if (transceiver.direction == "stopped") continue;
      const {kind} = transceiver.receiver.track;
      transceiver.direction = this.options[kind] ?? "inactive";
      await transceiver.sender.replaceTrack(this.tracks[kind] ?? null);
      if (kind == "video" && this.options.codec) {
        const kept = [this.options.codec, "rtx", "red", "ulpfec", "flexfec-03"];
        const {codecs} = RTCRtpReceiver.getCapabilities(kind);
        transceiver.setCodecPreferences(codecs.filter(it => kept.includes(it.mimeType.split("/")[1])));
      }
    }
    await this.pc.setLocalDescription();
    // After a restart of ICE, the state is still that of the last gathering for a moment.
    const hasAll = () => this.pc.iceGatheringState == "complete" &&
      (this.pc.localDescription.sdp.includes("a=candidate:") || performance.now() > deadline);
    const deadline = performance.now() + 5000;
    while (!hasAll()) await new Promise(done => setTimeout(done, 10));
    return this.pc.localDescription.sdp;
  }

  async limit() {
    const sender = this.pc.getSenders().find(it => it.track?.kind == "video");
    if (!sender || !this.options.maxBitrate) return;
    const parameters = sender.getParameters();
    for (const encoding of parameters.encodings) encoding.maxBitrate = this.options.maxBitrate;
    await sender.setParameters(parameters);
  }

  isConnected() {
    const state = this.pc.connectionState;
    if (state == "failed" || state == "closed") throw new Error(`the connection has ${state}`);
    return state == "connected";
  }

  log(name) {
    if (this.failure) throw this.failure;
    // Both at once, since the latest picture's luma goes when the next comes.
    this.fetched = new Map(this.lumas);
    return this[name].map((entry, place) => ({...entry, kept: name == "shown" && this.lumas.has(place)}));
  }

  close() {
    this.pc.close();
    for (const track of Object.values(this.tracks)) track.stop();
  }
}

return (window.peers ??= []).push(await Peer.create(options)) - 1;
