// The microphone, the speaker, and the WebRTC connection that joins them to the gateway.
import { pause } from './link.js';

export const trackCount = 4; // talkers at once, as the gateway has it
const connectWait = 4000, beatWait = 2200;

// Echo cancelling would clip the words that are spoken over the radio's own tone, and noise suppression would remove an alarm.
const plainMicrophone = { audio: { echoCancellation: false, noiseSuppression: false, autoGainControl: true, channelCount: 1 } };

export class Sound {
  connected = false;
  blocked = false; // by the browser, until a tap
  microphoneProblem = '';
  heard = 0; // a packet has come from the gateway since this time

  #microphone;
  #connection;
  #sender;
  #live = false;
  #codec;
  #failures = 0;
  #counted = {};
  #doubted = 0; // when service was lost, until something has come since
  #speakers = Array.from({ length: trackCount }, () => Object.assign(new Audio(), { autoplay: true }));
  #calls;

  // calls has exchange(sdp), which resolves to the gateway's answer, onStream(index, stream) and onChange().
  constructor(calls) {
    this.#calls = calls;
  }

  // The microphone stays open, because to open it takes longer than a syllable. It is sent only while the key is down.
  async openMicrophone() {
    if (this.#microphone?.readyState === 'live') return;
    try {
      [this.#microphone] = (await navigator.mediaDevices.getUserMedia(plainMicrophone)).getAudioTracks();
      this.#microphone.onended = () => this.openMicrophone(); // as when a headset is unplugged
      this.microphoneProblem = '';
      if (!this.#calls) this.#microphone.stop();
    } catch (error) {
      this.microphoneProblem = error.name === 'NotAllowedError' ? 'The browser does not allow the microphone.' : 'There is no microphone to use.';
    }
    this.#calls?.onChange();
  }

  get canSpeak() {
    return this.#microphone?.readyState === 'live';
  }

  // advice says what to do when sound does not connect because the browser keeps WebRTC off loopback addresses.
  get advice() {
    if (this.#failures === 0 || !/^(localhost|127(\.\d+){3})$/.test(location.hostname)) return '';
    if (navigator.userAgent.includes('Firefox')) return ' Firefox does not connect it at a loopback address, so use Chrome or Chromium here.';
    return this.canSpeak ? '' : ' At this address, the browser may need you to allow the microphone.';
  }

  // setReady silences the microphone at its source, while the page is hidden or has no service.
  setReady(ready) {
    if (this.#microphone) this.#microphone.enabled = ready;
  }

  setLive(live) {
    this.#live = live;
    this.#sender?.replaceTrack(live ? this.#microphone : null).catch(() => {}); // the connection has just been closed
  }

  // useCodec saves the gateway from transcoding. A browser that cannot choose goes on as it was, and is transcoded.
  useCodec(name) {
    if (!name || name === this.#codec || !this.connected || this.#live) return;
    this.#codec = name;
    const parameters = this.#sender.getParameters(), wanted = parameters.codecs?.find(c => c.mimeType.toLowerCase() === 'audio/' + name.toLowerCase());
    if (!wanted) return;
    const { mimeType, clockRate, channels, sdpFmtpLine } = wanted;
    parameters.encodings[0].codec = { mimeType, clockRate, channels, sdpFmtpLine };
    this.#sender.setParameters(parameters).catch(() => {});
  }

  setVolumes(volumes) {
    this.#speakers.forEach((speaker, i) => Object.assign(speaker, { volume: volumes[i], muted: volumes[i] === 0 }));
  }

  play() {
    for (const speaker of this.#speakers.filter(s => s.srcObject)) {
      speaker.play().then(() => false, error => error.name === 'NotAllowedError').then(blocked => {
        this.blocked = blocked;
        this.#calls?.onChange();
      });
    }
  }

  // listen brings heard up to date. The gateway sends something each second.
  async listen() {
    const at = performance.now(), stats = this.connected && await this.#connection.getStats().catch(() => {});
    if (!stats) return;
    const count = [...stats.values()].reduce((n, s) => n + (s.type === 'candidate-pair' && s.bytesReceived + s.responsesReceived || 0), 0);
    if (count > this.#counted.count) this.heard = this.#counted.at;
    this.#counted = { at, count };
    if (this.#doubted && this.heard > this.#doubted) {
      this.#doubted = 0;
      this.#calls?.onChange();
    }
  }

  get working() {
    return this.connected && !this.#doubted;
  }

  // doubt is for when service is lost. The connection is kept, since it outlasts a short fade, and a new one is slow to make on a poor link.
  doubt() {
    this.#doubted = performance.now();
    this.#calls?.onChange();
  }

  // resume is for when service is back. If the gateway's handset is a new one, it does not have the connection.
  async resume(sameHandset) {
    const connection = this.#connection;
    if (sameHandset && connection?.remoteDescription) {
      await pause(beatWait);
      if (this.#connection !== connection || !this.connected || this.working) return;
    }
    this.connect();
  }

  // connect makes a new connection, and goes on making them until disconnect. That is quicker than to mend one.
  async connect() {
    this.disconnect();
    const connection = this.#connection = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });
    const current = () => this.#connection === connection;
    const transceivers = this.#speakers.map((_, i) => connection.addTransceiver('audio', { direction: i === 0 ? 'sendrecv' : 'recvonly' }));
    this.#sender = transceivers[0].sender;
    const again = () => {
      if (!current()) return;
      this.#failures++;
      this.connect();
    };
    connection.onconnectionstatechange = async () => {
      if (!current()) return;
      if (connection.connectionState === 'connected') {
        this.connected = true;
        this.#doubted = 0;
        this.#calls.onChange();
      } else if (this.connected) {
        if (connection.connectionState === 'disconnected') { // a few lost packets are enough for that, and it often passes
          this.doubt();
          await pause(connectWait);
          if (!current() || connection.connectionState === 'connected') return;
        }
        this.#failures = 0;
        this.connect();
      }
    };
    try {
      await connection.setLocalDescription();
      let sdp = await this.#calls.exchange(connection.localDescription.sdp);
      // Where UDP is blocked one way only, a browser would try it for ever.
      if (this.#failures % 2 === 1) sdp = sdp.replace(/^a=candidate:\S+ \d+ udp .*\r\n/gim, '');
      await connection.setRemoteDescription({ type: 'answer', sdp });
      transceivers.forEach(({ receiver }, i) => this.#calls.onStream(i, this.#speakers[i].srcObject = new MediaStream([receiver.track])));
      this.play();
      await pause(connectWait * (1 + Math.min(2, this.#failures >> 1)));
      if (!this.connected) again();
    } catch {
      await pause(1000);
      if (current()) this.connect();
    }
  }

  disconnect() {
    this.#connection?.close();
    this.#connection = this.#sender = this.#codec = undefined;
    this.connected = this.#live = false;
    this.#calls?.onChange();
  }

  close() {
    this.#calls = undefined;
    this.disconnect();
    this.#microphone?.stop();
    for (const speaker of this.#speakers) speaker.srcObject = null;
  }
}
