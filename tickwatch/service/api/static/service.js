// Talking to the service: requests, the API key, and the alert stream.
const KEY = "tickwatch-key";
const HEARTBEATS_MISSED = 60_000;
let asking = null;

const base64url = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)))
  .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

function askForKey() {
  const [dialog, input] = [document.getElementById("login"), document.getElementById("key")];
  document.getElementById("login-hint").textContent = sessionStorage.getItem(KEY)
    ? "That key was refused." : "It is kept until you close this tab. A read-only key is enough.";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    sessionStorage.setItem(KEY, input.value.trim());
    input.value = "";
    asking = null;
    resolve();
  }, { once: true }));
}

export const seriesPath = (id, ending) => `series/${encodeURIComponent(id)}/${ending}`;

export async function get(path, query = {}) {
  for (;;) {
    await asking;
    const key = sessionStorage.getItem(KEY);
    // A header holds bytes, so a key beyond ASCII goes as its UTF-8.
    const headers = key ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}` } : {};
    const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, { headers, signal: AbortSignal.timeout(20_000) });
    if (response.ok) return response.json();
    if (response.status !== 401) {
      const problem = await response.json().catch(() => ({}));
      throw new Error(problem.detail ?? `HTTP ${response.status}`);
    }
    if (key === sessionStorage.getItem(KEY)) asking ??= askForKey();
  }
}

export async function getAll(path) {
  let page = await get(path);
  const items = page.items;
  while (page.next) items.push(...(page = await get(path, { after: page.next })).items);
  return items;
}

// Gives every message after `cursor`, once, however often the connection breaks.
export function follow(cursor, onMessage, onConnected) {
  const url = new URL(`v1/alerts/stream?${new URLSearchParams({ after: cursor })}`, location);
  url.protocol = url.protocol.replace("http", "ws");
  const key = sessionStorage.getItem(KEY);
  const socket = new WebSocket(url, key ? ["tickwatch", `key.${base64url(key)}`] : []);
  const retry = () => {
    clearTimeout(silence);
    socket.onmessage = socket.onclose = null;
    socket.close();
    onConnected(false);
    setTimeout(follow, 500 + 1500 * Math.random(), cursor, onMessage, onConnected);
  };
  let silence = setTimeout(retry, HEARTBEATS_MISSED);
  socket.onopen = () => onConnected(true);
  socket.onclose = retry;
  socket.onmessage = ({ data }) => {
    clearTimeout(silence);
    silence = setTimeout(retry, HEARTBEATS_MISSED);
    const message = JSON.parse(data);
    cursor = message.cursor;
    onMessage(message);
  };
}
