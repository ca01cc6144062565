// @ts-check
// This module adds torrents from links and files, which the user may type, choose, drop or paste.

import { change } from "./calls.js";
import { find, printable } from "./dom.js";
import { capitalize, plural } from "./format.js";
import { dialogForm } from "./forms.js";
import { messageOf, notify } from "./notice.js";
import { nameOf } from "./torrent.js";

/** This is the daemon's limit too. Checking it here refuses a film that is dropped by mistake before it is read. */
const maxFileSize = 64 * 2 ** 20;
const looksLikeLink = /^\s*(magnet:|https?:\/\/|[0-9a-f]{40}|[a-z2-7]{32}\s*$)/i;

const { form, open } = dialogForm("add", addAll);
const input = (/** @type {string} */ name) => find(`[name=${name}]`, HTMLInputElement, form);
const area = (/** @type {string} */ name) => find(`[name=${name}]`, HTMLTextAreaElement, form);
const lines = (/** @type {string} */ name) => area(name).value.split("\n").map((line) => line.trim()).filter(Boolean);
const chosenFiles = () => [...(input("files").files ?? [])];

/** @param {import("./types.js").Summary} summary */
export function showDefaultFolder({ dir }) {
  input("dir").placeholder = dir;
}

/** @param {File[]} files */
function setFiles(files) {
  const list = new DataTransfer();
  for (const file of files) list.items.add(file);
  input("files").files = list.files;
}

/** @param {File} file @returns {Promise<string>} */
function readAsBase64(file) {
  return new Promise((resolve, reject) => {
    if (file.size === 0) throw new Error("it is empty");
    if (file.size > maxFileSize) throw new Error("it is over 64 MiB, so it is not a torrent file");
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result).replace(/^.*,/, ""));
    reader.onerror = () => reject(new Error("it cannot be read"));
    reader.readAsDataURL(file);
  });
}

/** Adds every link and file in the form. Those that fail stay in the form, and the error names their causes. */
async function addAll() {
  const sources = [...lines("links"), ...chosenFiles()];
  if (sources.length === 0) throw new Error("give a link, or choose a torrent file");
  const options = {
    dir: input("dir").value.trim(), only: lines("only"), peers: lines("peers"),
    paused: input("paused").checked, move_aside: input("move_aside").checked, publish: input("publish").checked,
  };
  /** @type {string[][]} */
  const [successes, problems, badLinks] = [[], [], []];
  /** @type {File[]} */
  const badFiles = [];
  for (const source of sources) {
    const isLink = typeof source === "string";
    try {
      const response = await change("POST", "/torrents", { ...options, ...(isLink ? { source } : { torrent: await readAsBase64(source) }) });
      const name = nameOf(await response.json());
      successes.push(response.status === 201 ? `Added ${name}.` : `${name} was here already.`);
    } catch (error) {
      if (isLink) badLinks.push(source);
      else badFiles.push(source);
      problems.push(printable(`cannot add ${isLink ? source.slice(0, 70) : source.name}: ${messageOf(error)}`));
    }
  }
  if (successes.length > 0) notify(successes.length === 1 ? successes[0] : `Added ${plural(successes.length, "torrent")}.`);
  if (problems.length === 0) return;
  area("links").value = badLinks.join("\n");
  setFiles(badFiles);
  throw new Error(problems.map(capitalize).join("\n"));
}

/** Reports whether the user is signed in, and has no other dialog open. */
const canAdd = () => !find("main", HTMLElement).hidden && !document.querySelector("dialog[open]:not(#add)");

/**
 * Puts what was dropped or pasted in the form, where the user can still choose a folder.
 * @param {Event} event @param {DataTransfer | null} data
 */
function prefill(event, data) {
  if (!data || !canAdd()) return;
  const text = data.getData("text/plain");
  const typing = event.target instanceof Element && event.target.matches("textarea, input:is([type=search], :not([type]))");
  if (data.files.length === 0 && (typing || !looksLikeLink.test(text))) return;
  event.preventDefault();
  open();
  if (data.files.length > 0) setFiles([...chosenFiles(), ...data.files]);
  else area("links").value = [...lines("links"), text.trim()].join("\n");
  find("[type=submit]", HTMLElement, form).focus();
}

const dropOverlay = find("#drop", HTMLElement);
addEventListener("dragover", (event) => {
  event.preventDefault();
  dropOverlay.hidden = !canAdd();
});
addEventListener("dragleave", (event) => (dropOverlay.hidden ||= !event.relatedTarget));
addEventListener("drop", (event) => {
  dropOverlay.hidden = true;
  if (event.dataTransfer?.files.length) event.preventDefault(); // Otherwise the browser would open the file.
  prefill(event, event.dataTransfer);
});
document.addEventListener("paste", (event) => prefill(event, event.clipboardData));

area("links").addEventListener("keydown", (event) => {
  if (event.key !== "Enter" || event.shiftKey || event.isComposing) return;
  event.preventDefault();
  form.requestSubmit();
});
for (const button of document.querySelectorAll("#open-add, #no-torrents button")) button.addEventListener("click", open);
