// @ts-check
// This module keeps forms in step with the daemon's values. It leaves a field that the user has edited
// alone until that is saved.
//
// A number field has the attribute data-blank, which is the value that an empty field stands for.
// It may also have data-unit, which is the number of bytes in its unit.

import { find } from "./dom.js";
import { capitalize } from "./format.js";
import { messageOf, notifyError } from "./notice.js";

/** @typedef {HTMLInputElement | HTMLSelectElement} Field */

/** @type {WeakSet<EventTarget>} */
const edited = new WeakSet();
document.addEventListener("input", ({ target }) => target && edited.add(target));

/** @param {HTMLFormElement} form */
const fieldsOf = (form) => [.../** @type {NodeListOf<Field>} */ (form.querySelectorAll("input[name], select[name]"))];

/** @param {Field} field */
function valueOf(field) {
  const { blank, unit } = field.dataset;
  if (blank === undefined) return field.value;
  if (field.value === "") return Number(blank);
  const n = Number(field.value);
  return unit ? Math.max(Math.round(n * Number(unit)), Math.sign(n)) : n; // A tiny limit must not round to 0, which is no limit.
}

/** @param {HTMLFormElement} form @param {Record<string, string | number>} values */
export function showValues(form, values) {
  for (const field of fieldsOf(form)) {
    const value = values[field.name];
    if (edited.has(field) || valueOf(field) === value) continue;
    const { blank, unit = 1 } = field.dataset;
    if (typeof value === "string") field.value = value;
    else field.value = value === Number(blank) ? "" : String(value / Number(unit));
  }
}

/** @param {HTMLFormElement} form */
export function discardEdits(form) {
  for (const field of fieldsOf(form)) edited.delete(field);
}

/**
 * Sends only the edited fields, so that it undoes nobody else's change.
 * @param {HTMLFormElement} form @param {(values: Record<string, string | number>) => Promise<unknown>} send
 */
export async function save(form, send) {
  const fields = fieldsOf(form).filter((field) => edited.has(field));
  const values = Object.fromEntries(fields.map((field) => [field.name, valueOf(field)]));
  await send(values);
  for (const field of fields) {
    if (valueOf(field) === values[field.name]) edited.delete(field);
  }
}

/**
 * Runs one submission at a time. A failure shows in the form if that has a place for it.
 * @param {HTMLFormElement} form @param {() => Promise<unknown>} submit
 */
export function onSubmit(form, submit) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.getAttribute("aria-busy") === "true") return;
    const problem = form.querySelector(".problem");
    problem?.replaceChildren();
    form.setAttribute("aria-busy", "true");
    try {
      await submit();
    } catch (error) {
      if (problem && form.closest("dialog")?.open) problem.textContent = capitalize(messageOf(error));
      else notifyError(error);
    }
    form.setAttribute("aria-busy", "false");
  });
}

/**
 * Returns a dialog's form, and a function that resets the form and opens the dialog. The dialog closes once submit succeeds.
 * @param {string} id @param {() => Promise<unknown>} submit
 */
export function dialogForm(id, submit) {
  const dialog = find(`#${id}`, HTMLDialogElement);
  const form = find("form", HTMLFormElement, dialog);
  find(".cancel", HTMLElement, form).addEventListener("click", () => dialog.close());
  onSubmit(form, () => submit().then(() => dialog.close()));
  const open = () => {
    if (dialog.open) return;
    form.reset();
    discardEdits(form);
    find(".problem", HTMLElement, form).replaceChildren();
    dialog.showModal();
  };
  return { form, open };
}
