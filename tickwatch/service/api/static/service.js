// Talking to the service: requests, the API key, and the alert stream.
const KEY = "tickwatch-key";
const HEARTBEATS_MISSED = 60_000;
const PATIENCE = 60_000;
let asking = null;

const base64url = (text) => btoa(String.fromCharCode(...new TextEncoder().encode(text)))
  .replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

// Resolves to whether a key was given.
function askForKey(hint) {
  const [dialog, input] = [document.getElementById("login"), document.getElementById("key")];
  document.getElementById("login-hint").textContent = hint;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => dialog.addEventListener("close", () => {
    if (dialog.returnValue) sessionStorage.setItem(KEY, input.value.trim());
    input.value = "";
    asking = null;
    resolve(Boolean(dialog.returnValue));
  }, { once: true }));
}

export const seriesPath = (id, ending) => `series/${encodeURIComponent(id)}/${ending}`;

async function request(method, path, body) {
  for (;;) {
    await asking;
    const key = sessionStorage.getItem(KEY);
    // A header holds bytes, so a key beyond ASCII goes as its UTF-8.
    const headers = key ? { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(key))}` } : {};
    if (body) headers["Content-Type"] = "application/json";
    const response = await fetch(`v1/${path}`, { method, headers, body: JSON.stringify(body), signal: AbortSignal.timeout(PATIENCE) });
    if (response.ok) return response;
    if (response.status === 401) {
      const hint = key ? "That key was refused." : "It is kept until you close this tab. A read-only key is enough to look.";
      if (key === sessionStorage.getItem(KEY)) asking ??= askForKey(hint);
      continue;
    }
    const detail = (await response.json().catch(() => ({}))).detail ?? `HTTP ${response.status}`;
    const mayNotWrite = response.status === 403 && key && method !== "GET";
    if (!(mayNotWrite && await (asking ??= askForKey(`${detail} Enter one that may write.`)))) throw new Error(detail);
  }
}

export const get = async (path, query = {}) => (await request("GET", `${path}?${new URLSearchParams(query)}`)).json();

// Makes a change. Gives the thing made, if any, and the service's warning about a likely slip.
export async function send(method, path, body) {
  const response = await request(method, path, body);
  // Each is `299 - ` and a JSON string.
  const warnings = (response.headers.get("Warning") ?? "").match(/"(\\.|[^"\\])*"/g) ?? [];
  return { made: response.status === 204 ? null : await response.json(), warning: warnings.map((each) => JSON.parse(each)).join(" ") };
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
