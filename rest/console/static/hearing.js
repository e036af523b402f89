// What a client's events have told of speech that went unheard.

const troubleKinds = ["voice-lost", "speech-unsent", "no-voice", "callee-busy", "no-group-key", "voice-unreadable"];

export class Hearing {
  /** The latest notice event of each kind and network. They outlast their call, until the next press. */
  troubles = new Map();

  /** Takes an event before it is applied to calls. Returns whether it was a trouble. */
  note(event, calls) {
    const { call, network, notice } = event;
    const before = calls.get(call?.id);
    if (call?.pressed && !before?.pressed) this.troubles.clear();
    if (call && (call.state === "ended" || call.floor.state !== "taken" || call.floor.talker !== before?.floor.talker)) this.endSilence(call.id);
    if (!troubleKinds.includes(notice?.kind)) return false;
    this.troubles.set(`${notice.kind} ${network} ${Boolean(notice.user)}`, event);
    return true;
  }

  /** Withdraws a call's no-voice notice, and returns whether it had one. */
  endSilence(id) {
    const silent = [...this.troubles].filter(([, { call_id, notice }]) => call_id === id && notice.kind === "no-voice");
    for (const [key] of silent) this.troubles.delete(key);
    return silent.length > 0;
  }
}
