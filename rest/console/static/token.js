// Where the token comes from. It is kept for this tab only.

import { byId } from "./dom.js";

const tokenKey = `mcptt token ${location.pathname}`;
const reasonKey = `mcptt sign-out ${location.pathname}`;

// The daemon's tokens are printable ASCII, and fetch throws on much else.
const wellFormed = (token) => /^[!-~]+$/.test(token ?? "");

/** Resolves to the token in the address, or else the kept one, or else the one typed in. */
export async function obtainToken() {
  // Pasting the address with a new token into this tab changes only the fragment.
  addEventListener("hashchange", () => location.reload());
  const token = [takeFromAddress(), recall(tokenKey)].find(wellFormed) ?? (await ask());
  keep(tokenKey, token);
  return token;
}

/** Forgets the token, and with a fresh page all that it showed. */
export function signOut(reason = "") {
  keep(tokenKey, "");
  keep(reasonKey, reason);
  location.reload();
}

function takeFromAddress() {
  const fragment = location.hash;
  if (!fragment.startsWith("#token=")) return null;
  history.replaceState(null, "", location.pathname + location.search);
  // In a token a plus is a plus, not a space.
  return new URLSearchParams(fragment.slice(1).replaceAll("+", "%2B")).get("token");
}

function ask() {
  const form = byId("sign-in");
  form.hidden = false;
  byId("token").focus();
  byId("token-problem").textContent = recall(reasonKey) ?? "";
  keep(reasonKey, "");
  return new Promise((resolve) => {
    form.onsubmit = (event) => {
      event.preventDefault();
      const token = byId("token").value.trim();
      if (!wellFormed(token)) {
        byId("token-problem").textContent = "A token is one word of ASCII. Leave out the name that may follow it in its file.";
        return;
      }
      form.reset();
      form.hidden = true;
      resolve(token);
    };
  });
}

// A browser that blocks storage throws; the token then lasts until a reload.

function recall(key) {
  try {
    return sessionStorage.getItem(key);
  } catch {
    return null;
  }
}

function keep(key, value) {
  try {
    sessionStorage.setItem(key, value);
  } catch {
    // See above.
  }
}
