// The one dialog, and the XML and the plan that it can show.

import { tabs } from "./dock.js";
import { button, byId, h, patch } from "./dom.js";
import { attempt, call, messageOf, state, update } from "./store.js";

/** @type {{title: string, content: () => Content, isWide?: boolean, onClose?: () => void} | null} */
let current = null;

const element = () => /** @type {HTMLDialogElement} */ (byId("dialog"));

/** @param {NonNullable<typeof current>} dialog Its content is asked for at every redraw. */
export function openDialog(dialog) {
  current = dialog;
  update();
  if (!element().open) element().showModal();
}

export function closeDialog() {
  current = null;
  element().close();
}

export function showDialog() {
  const dialog = element();
  const dismiss = () => {
    current?.onClose?.();
    closeDialog();
  };
  dialog.oncancel = dismiss;
  if (!current) return;
  const { title, content, isWide } = current;
  dialog.classList.toggle("wide", Boolean(isWide));
  const close = button("×", dismiss, { class: "remove", "aria-label": "Close" });
  patch(
    dialog,
    h(
      "div",
      { key: title, class: "dialog" },
      h("header", {}, h("h2", { id: "dialog-title" }, title), close),
      content(),
    ),
  );
}

export function openXml() {
  attempt(async () => {
    const text = await call("xml");
    const note = h(
      "p",
      { class: "comment" },
      "Passwords are hidden. To type XML, change the file in your own editor: this page follows it.",
    );
    openDialog({
      title: state.server?.file.path ?? "XML",
      isWide: true,
      content: () => [h("pre", { tabindex: "0" }, text), note],
    });
  });
}

/** @param {"summary" | "whole"} form */
export function openPlan(form = "summary") {
  attempt(async () => {
    const text = await call("plan", { isSummary: form === "summary" }).catch(messageOf);
    /** @type {[typeof form, Content][]} */
    const forms = [
      ["summary", "Summary"],
      ["whole", "Whole plan"],
    ];
    const content = () => [
      h("div", { class: "bar-of-tabs" }, tabs(forms, form, openPlan)),
      h("pre", { tabindex: "0" }, text),
    ];
    openDialog({ title: "Plan", isWide: true, content });
  });
}
