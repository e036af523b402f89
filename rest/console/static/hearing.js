// What a client's events have told of who is in its calls, and of speech that went unheard.

const maxMembers = 256;
const troubleKinds = ["voice-lost", "speech-unsent", "no-voice", "callee-busy", "no-group-key", "voice-unreadable"];

export class Hearing {
  /** The latest notice event of each kind and network. They outlast their call, until the next press. */
  troubles = new Map();

  #members = new Map();

  /**
   * Those who called, talked or accepted, the latest first. Neither network gives
   * the client a list of members, so there may be others, and these may have left.
   */
  members(call) {
    return [...(this.#members.get(call.id) ?? [])].reverse();
  }

  /** Takes an event before it is applied to calls. Returns whether it was a trouble. */
  note(event, calls) {
    const { call, call_id, network, notice } = event;
    const before = calls.get(call?.id);
    if (call?.pressed && !before?.pressed) this.troubles.clear();
    if (call && (call.state === "ended" || call.floor.state !== "taken" || call.floor.talker !== before?.floor.talker)) this.endSilence(call.id);
    if (event.gap?.restarted) this.#members.clear();
    if (notice?.kind === "member-accepted") this.#meet(call_id, notice.user);
    if (!troubleKinds.includes(notice?.kind)) return false;
    this.troubles.set(`${notice.kind} ${network} ${Boolean(notice.user)}`, event);
    return true;
  }

  /** Takes the live calls after each change. */
  review(calls, self) {
    for (const id of this.#members.keys()) {
      if (!calls.has(id)) this.#members.delete(id);
    }
    for (const { id, caller, floor } of calls.values()) {
      if (caller !== self && !this.#members.has(id)) this.#meet(id, caller);
      if (floor.talker !== self) this.#meet(id, floor.talker);
    }
  }

  /** Withdraws a call's no-voice notice, and returns whether it had one. */
  endSilence(id) {
    const silent = [...this.troubles].filter(([, { call_id, notice }]) => call_id === id && notice.kind === "no-voice");
    for (const [key] of silent) this.troubles.delete(key);
    return silent.length > 0;
  }

  #meet(id, user) {
    if (!user) return;
    const others = (this.#members.get(id) ?? []).filter((member) => member !== user);
    this.#members.set(id, [...others, user].slice(-maxMembers));
  }
}
