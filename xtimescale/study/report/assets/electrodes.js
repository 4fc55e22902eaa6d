// The tables of electrodes. Only one page of rows is in the document, so sorting stays quick.

const INFINITE = { inf: Infinity, "-inf": -Infinity };
const FORMATS = {
  ms: (value) => value.toFixed(Math.abs(value) < 100 ? 1 : 0),
  mm: (value) => value.toFixed(1),
  hz: (value) => value.toFixed(1),
  number: (value) => value.toFixed(3),
  p: (value) => (value >= 1e-3 ? value.toPrecision(2) : value > 0 ? value.toExponential(1) : "<1e-300"),
};
const collator = new Intl.Collator("en", { numeric: true });

function shown(column, row, key = "values") {
  const value = column[key][row];
  if (column.kind === "text" || value === null) return value ?? "";
  return (value in INFINITE ? value.replace("inf", "∞") : FORMATS[column.kind](value)).replace(/^-/, "−");
}

function interval(column, row) {
  const known = column.low && column.low[row] !== null && column.high[row] !== null;
  return known ? `[${shown(column, row, "low")}, ${shown(column, row, "high")}]` : "";
}

class Electrodes {
  constructor(root) {
    this.root = root;
    this.columns = JSON.parse(root.querySelector(".columns").textContent);
    this.values = Object.fromEntries(this.columns.map((column) => [column.name, column.values]));
    this.noun = this.columns.find((column) => column.name === "electrode").heading.toLowerCase();
    this.order = [...this.values.electrode.keys()];
    const texts = this.columns.filter((column) => column.kind === "text");
    this.words = this.order.map((row) => texts.map((column) => column.values[row]).join(" ").toLowerCase());

    root.querySelector("thead").append(html("tr", {}, ...this.columns.flatMap((column) => this.headings(column))));
    this.control("find").addEventListener("input", () => this.filter());
    for (const menu of root.querySelectorAll("select")) menu.addEventListener("change", () => this.filter());
    this.control("previous").addEventListener("click", () => this.turnTo(this.first - this.pageSize));
    this.control("next").addEventListener("click", () => this.turnTo(this.first + this.pageSize));
    root.querySelector("tbody").addEventListener("click", (event) => {
      const line = event.target.closest("tr");
      if (line) viewer.open(this, this.first + line.sectionRowIndex);
    });
    this.filter();
  }

  control(name) {
    return this.root.querySelector(`[name=${name}]`);
  }

  get pageSize() {
    return Math.min(Number(this.control("rows").value), this.order.length);
  }

  // The curves are parsed when the first fit is opened.
  panels(row) {
    this.fits ??= JSON.parse(document.getElementById(`${this.root.id}-fits`).textContent);
    return this.fits[row];
  }

  headings(column) {
    const button = html("button", { type: "button" }, column.heading);
    const heading = html("th", { scope: "col", class: column.kind }, button);
    button.addEventListener("click", () => this.sort(column, heading));
    return column.low ? [heading, html("td")] : [heading];
  }

  sort(column, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    this.root.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const isText = column.kind === "text";
    const keys = isText ? column.values : column.values.map((value) => INFINITE[value] ?? value);
    const compare = isText ? collator.compare : (a, b) => (a > b) - (a < b);
    const empty = (row) => keys[row] === null || keys[row] === "";
    // Empty cells come last in both directions.
    this.order.sort((a, b) => empty(a) - empty(b) || sign * compare(keys[a], keys[b]));
    this.filter();
  }

  filter() {
    const wanted = this.control("find").value.toLowerCase().split(/\s+/);
    const [subject, verdict] = [this.control("subject").value, this.control("verdict").value];
    this.matches = this.order.filter(
      (row) =>
        (!subject || this.values.subject[row] === subject) &&
        (verdict === "all" || verdict === this.verdict(row)) &&
        wanted.every((word) => this.words[row].includes(word)),
    );
    this.turnTo(0);
  }

  verdict(row) {
    return this.values.excluded_by[row] ? "excluded" : "included";
  }

  // Shows the page that holds a position among the matches.
  turnTo(position) {
    this.first = position - (position % this.pageSize);
    const rows = this.matches.slice(this.first, this.first + this.pageSize);
    const last = this.first + rows.length;
    this.root.querySelector("tbody").replaceChildren(...rows.map((row) => this.line(row)));
    this.root.querySelector("[role=status]").textContent = rows.length
      ? `Rows ${this.first + 1} to ${last} of ${this.matches.length}.`
      : `No ${this.noun} matches.`;
    this.control("previous").disabled = this.first === 0;
    this.control("next").disabled = last === this.matches.length;
  }

  line(row) {
    const cells = this.columns.flatMap((column) => {
      const text = shown(column, row);
      const content = column.name === "electrode" ? html("button", { type: "button" }, text) : text;
      const cell = html("td", { class: column.kind }, content);
      return column.low ? [cell, html("td", { class: "interval" }, interval(column, row))] : [cell];
    });
    return html("tr", { class: this.verdict(row) }, ...cells);
  }

  focus(position) {
    this.turnTo(position);
    this.root.querySelectorAll("tbody button")[position - this.first].focus();
  }
}

// Shows one electrode's fit, and steps through the rows in the table's order.
class Viewer {
  constructor(dialog) {
    this.dialog = dialog;
    this.part("[name=previous]").addEventListener("click", () => this.step(-1));
    this.part("[name=next]").addEventListener("click", () => this.step(1));
    this.part("[name=close]").addEventListener("click", () => dialog.close());
    dialog.addEventListener("close", () => this.table.focus(this.position));
    dialog.addEventListener("keydown", (event) => {
      const by = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
      if (by) this.step(by);
    });
  }

  part(selector) {
    return this.dialog.querySelector(selector);
  }

  step(by) {
    if (this.position + by in this.table.matches) this.open(this.table, this.position + by);
  }

  open(table, position) {
    Object.assign(this, { table, position });
    const row = table.matches[position];
    const panels = table.panels(row);
    const place = html("small", {}, `${table.verdict(row)}, row ${position + 1} of ${table.matches.length}`);
    const name = `${table.noun === "unit" ? "unit " : ""}${table.values.electrode[row]}`;
    this.part("h2").replaceChildren(`sub-${table.values.subject[row]}, ${name} `, place);
    const facts = table.columns
      .filter((column) => !["subject", "electrode"].includes(column.name) && shown(column, row))
      .map((column) => [column.heading, `${shown(column, row)} ${interval(column, row)}`])
      .map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value)));
    this.part("dl").replaceChildren(...facts);
    const nothing = html("p", {}, `This ${table.noun} was not fitted, so it has no curves.`);
    this.part(".panels").replaceChildren(...(panels.length ? panels.map(chart) : [nothing]));
    this.part(".legend").replaceChildren(...legend(panels));
    if (!this.dialog.open) this.dialog.showModal();
  }
}

const viewer = new Viewer(document.getElementById("fit"));
for (const root of document.querySelectorAll(".electrodes")) new Electrodes(root);
