// What the radios of a page share: the microphone, the speaker and the space bar.

import { Sound } from "./audio.js";
import { byId, setSwitch, setText } from "./dom.js";
import { holdBySpace, releaseWithTab } from "./hold.js";
import { Radio } from "./radio.js";

export class Desk {
  radios = [];
  /** The radio that the space bar works: the one last touched. */
  selected;
  /** The one radio that is heard, or null. */
  speaker;

  sound = new Sound({
    changed: () => this.#draw(),
    captured: (samples) => this.#captured(samples),
    played: (peak) => this.speaker?.showLevel(peak),
  });

  constructor(clients) {
    for (const client of clients) this.#add(new Radio(client, this));
    this.selected = this.speaker = this.radios[0];

    const target = { press: () => this.selected.press(), release: () => this.radios.forEach((radio) => radio.release()) };
    holdBySpace(target);
    releaseWithTab(target);
    byId("microphone").onclick = () => (this.sound.microphoneOn ? this.sound.closeMicrophone() : this.sound.openMicrophone());
    for (const type of ["click", "keydown"]) addEventListener(type, () => this.sound.start());
    if (navigator.userActivation?.hasBeenActive) this.sound.start();
    this.#draw();
  }

  #add(radio) {
    this.radios.push(radio);
    byId("radios").append(radio.element);
    const select = () => {
      this.selected = radio;
      this.#draw();
    };
    for (const type of ["pointerdown", "focusin"]) radio.element.addEventListener(type, select);
    radio.part(".speaker").onclick = () => {
      this.speaker = this.speaker === radio ? null : radio;
      this.#draw();
    };
  }

  #captured(samples) {
    for (const radio of this.radios.filter(({ voice }) => voice.held)) {
      radio.voice.speak(samples);
      radio.showLevel(Math.max(...samples) / 32_768);
    }
  }

  #draw() {
    setSwitch(byId("microphone"), this.sound.microphoneOn);
    setText(byId("audio-problem"), isSecureContext ? this.sound.microphoneProblem : "Browsers allow voice only over HTTPS or on localhost, so this page can neither talk nor listen.");
    byId("sound-hint").hidden = this.sound.playing || !isSecureContext;
    for (const radio of this.radios) radio.draw();
  }
}
