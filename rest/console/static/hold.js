// Hold-to-talk by mouse, touch and keyboard. Whatever could hide the letting go
// from the page counts as letting go. A target has press() and release().

/** The primary mouse button, a finger or Enter holds a button. */
export function holdByButton(button, target) {
  let pointer = null;
  button.addEventListener("pointerdown", (event) => {
    if (event.button !== 0 || button.hasPointerCapture(pointer ?? -1)) return;
    pointer = event.pointerId;
    button.setPointerCapture(pointer);
    target.press();
  });
  for (const type of ["pointerup", "pointercancel", "lostpointercapture"]) {
    button.addEventListener(type, (event) => {
      if (event.pointerId !== pointer) return;
      pointer = null;
      target.release();
    });
  }
  // A long touch would open the menu.
  button.addEventListener("contextmenu", (event) => event.preventDefault());
  holdByKey("Enter", (element) => element === button, target);
}

/**
 * The space bar talks wherever the focus is, but for fields and dialogs. So it
 * never works a button, and a user who means to talk cannot hang up instead.
 */
export function holdBySpace(target) {
  holdByKey(" ", (element) => !element.closest("input, select, dialog, #sign-in"), target);
}

export function releaseWithTab(target) {
  for (const type of ["blur", "pagehide"]) addEventListener(type, () => target.release());
  for (const type of ["visibilitychange", "freeze"]) document.addEventListener(type, () => target.release());
}

function holdByKey(key, appliesTo, target) {
  let down = false;
  addEventListener("keydown", (event) => {
    // macOS reports no key-up while Command is down.
    if (down && event.metaKey) target.release();
    if (event.key !== key || event.ctrlKey || event.altKey || event.metaKey || !appliesTo(event.target)) return;
    event.preventDefault();
    // A key that stays down must not take the floor again after losing it.
    if (event.repeat) return;
    down = true;
    target.press();
  });
  addEventListener("keyup", (event) => {
    if (event.key !== key || !down) return;
    event.preventDefault();
    down = false;
    target.release();
  });
}
