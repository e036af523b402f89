// One client's voice WebSocket, and the press that this page holds through it.

// The daemon ends a press 2 s after the page's last frame.
const keepaliveInterval = 400;
const retryDelay = 1000;
// On a link that cannot keep up, a second of old speech is all that may wait.
const maxUnsent = 32_000;

// What is held until the daemon has said which call a press without one talks in.
const unnamed = "button";

export class Voice {
  /** The id of the call whose PTT this page holds, or null. */
  held = null;
  /** The token may watch, but neither talk nor listen. */
  readOnly = false;

  #api;
  #listener;
  #socket = null;
  #keepalive;
  /** The call whose audio is coming down. */
  #source = null;

  /** listener has changed(), heard(pcm, call) and failed(text). */
  constructor(api, listener) {
    this.#api = api;
    this.#listener = listener;
  }

  get ready() {
    return this.#socket?.readyState === WebSocket.OPEN;
  }

  /** Opens the socket, unless it is open or waiting to be tried again. */
  connect() {
    if (this.#socket || this.readOnly) return;
    this.#socket = this.#api.voiceSocket();
    this.#socket.binaryType = "arraybuffer";
    let opened = false;
    this.#socket.onopen = () => {
      opened = true;
      this.#listener.changed();
    };
    this.#socket.onmessage = ({ data }) => (typeof data === "string" ? this.#read(JSON.parse(data)) : this.#listener.heard(data, this.#source));
    this.#socket.onclose = () => this.#closed(opened);
  }

  /** Without a call, the selected group's is started. network, if given, carries this one burst. */
  press(call, network) {
    if (this.held || !this.ready) return;
    this.held = call ?? unnamed;
    this.#send({ type: "press", call, network });
    this.#keepalive = setInterval(() => this.#send({ type: "keepalive" }), keepaliveInterval);
    this.#listener.changed();
  }

  release() {
    if (!this.held) return;
    this.held = null;
    clearInterval(this.#keepalive);
    this.#send({ type: "release" });
    this.#listener.changed();
  }

  speak(pcm) {
    if (this.held && this.ready && this.#socket.bufferedAmount < maxUnsent) this.#socket.send(pcm);
  }

  #send(command) {
    if (this.ready) this.#socket.send(JSON.stringify(command));
  }

  #read({ type, call, detail }) {
    if (type === "talker") this.#source = call;
    if (type === "pressed" && this.held === unnamed) {
      this.held = call;
      this.#listener.changed();
    }
    // Without a detail, "released" only confirms a release, perhaps an earlier press's.
    const lost = type === "released" && detail && call === this.held;
    if (!lost && type !== "error") return;
    this.release();
    this.#listener.failed(lost ? `The press ended: ${detail}` : detail);
  }

  async #closed(wasOpen) {
    if (this.held) this.#listener.failed("The voice link broke, and the press ended.");
    this.release();
    this.#listener.changed();
    if (!wasOpen) {
      // A browser hides why a handshake failed; a plain request is told.
      this.readOnly = await this.#api.request("GET", "voice").catch(({ code }) => code === "read-only");
      this.#listener.changed();
    }
    setTimeout(() => {
      this.#socket = null;
      this.#listener.changed();
    }, retryDelay);
  }
}
