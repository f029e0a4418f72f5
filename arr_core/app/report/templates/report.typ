#let report = json("report.json")
#let ink = rgb("#1f3a5f")
#let theirs = rgb("#7a5195")
#let muted = luma(70)

// Marks stand at both ends of an exhibit that may break, so that its next page can name it.
#let continued() = {
  let before = query(selector(<part>).before(here()))
  if before.len() > 0 and before.last().value != none { h(1em) + strong(before.last().value + ", continued") }
}

#set document(title: report.title, date: none)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: "en", ligatures: false)
#set page(
  paper: "us-letter",
  margin: (x: 0.75in, top: 1in, bottom: 0.9in),
  header: context text(8.5pt, muted, grid(
    columns: (1fr, auto), gutter: 1em,
    report.title + continued(), align(right, report.labels.join(linebreak())),
  )),
  footer: context text(8.5pt, muted)[
    #if report.illustrative { strong[ILLUSTRATIVE: this study uses invented data] }
    #h(1fr) Page #counter(page).display() of #counter(page).final().first()
  ],
)
#show heading.where(level: 1): set text(15pt, ink)
#show heading.where(level: 1): set block(above: 1.8em, below: 0.9em)
#show heading.where(level: 2): set text(10.5pt)
#show heading.where(level: 2): set block(above: 0pt, below: 0.7em)
#show outline.entry.where(level: 1): set text(weight: "bold")

// A long name with no spaces may break at any point rather than run over its neighbour.
// The rule is slow, so short cells skip it.
#let breakable(value) = if value.len() < 26 { value } else {
  show regex("\S{26,}"): it => it.text.clusters().map(box).join()
  value
}

#let cell-table(cells, room) = {
  let size = calc.min(8.5pt, room / cells.least)
  // Sentences share what the narrow columns leave.
  let fits = cells.widths.sum() * size <= room + 0.1pt
  let columns = cells.widths.zip(cells.numeric).map(((width, numeric)) => {
    if fits or numeric or width <= cells.wraps_at { width * size } else { calc.sqrt(width) * 1fr }
  })
  set text(size)
  set par(leading: 0.45em)
  let last = cells.rows.len()
  let cell(value) = table.cell(breakable: false, breakable(value))
  // A footer stays in one piece, so a long table's total takes two rows with it to a new page.
  let above = if cells.totals != none and cells.may_break { last - 2 } else { last }
  table(
    columns: columns,
    inset: (x: 0.4em, y: 3pt),
    align: (x, y) => (if cells.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
    stroke: (x, y) => (bottom: if y == 0 or y >= last { 0.6pt } else { 0.3pt + luma(205) }),
    table.header(..cells.headings.map(strong)),
    ..cells.rows.slice(0, above).flatten().map(cell),
    ..if cells.totals != none {
      (table.footer(repeat: false, ..cells.rows.slice(above).flatten().map(cell), ..cells.totals.map(strong)),)
    },
  )
}

#let spans(listed) = for span in listed {
  let body = if "file" in span { box(baseline: span.depth * 1pt, image(span.file, alt: span.text)) }
    else if span.code or span.math { raw(span.text) } else { span.text }
  if span.bold { body = strong(body) }
  if span.italic { body = emph(body) }
  if span.link != "" { link(span.link, body) } else { body }
}

#let exhibit(item, wide, room: auto) = {
  let cells = item.cells
  if room == auto { room = if wide { 9.5in } else { 7in } }
  // A chart may be parted from its table, unless the table has only a few rows.
  let may-break = cells != none and (cells.may_break or (item.chart != none and cells.rows.len() > 4))
  block(breakable: may-break, above: 1.6em, width: 100%, {
    // A long table starts on a page only if there is room for several of its rows.
    let reserved = if may-break and item.chart == none { 1in } else { 0in }
    block(sticky: true, breakable: false, below: 0.7em, inset: (bottom: reserved), {
      if may-break [#metadata("Exhibit " + str(item.number))<part>]
      heading(level: 2, item.title)
    })
    if reserved > 0in { v(-reserved) }
    if item.chart != none {
      let (width, height) = item.chart.inches
      let scale = calc.min(1, 6.2 / width, (if wide { 5.2 } else { 7.5 }) / height)
      block(above: 0pt, sticky: cells == none, image(item.chart.file, width: scale * width * 1in))
    }
    if cells != none {
      block(breakable: cells.may_break, sticky: not cells.may_break, cell-table(cells, room))
    }
    if item.sentence.len() > 0 { block(above: 0.7em, spans(item.sentence)) }
    if item.note != "" { block(above: 0.7em, sticky: true, text(9pt, item.note)) }
    block(above: 0.7em, text(8pt, muted, item.caption) + if may-break [#metadata(none)<part>])
  })
}

#let paragraph(item, leads) = {
  let body = spans(item.spans)
  let shown = if item.kind == "heading" {
    heading(level: item.level + 1, outlined: false, text(if item.level == 2 { 12pt } else { 10.5pt }, ink, body))
  } else if item.kind == "item" {
    let marker = if item.number > 0 [#item.number.] else [•]
    pad(left: 1.4em * (item.level - 1), grid(columns: (1.6em, 1fr), marker, body))
  } else if item.kind == "formula" { align(center, body) }
  else if item.kind == "quote" { pad(x: 2em, emph(body)) }
  else if item.kind == "code" { raw(item.spans.first().text, block: true) }
  else if item.kind == "mark" { text(8.5pt, theirs, weight: "bold", body) }
  else if item.kind == "table" {
    text(9pt, table(
      columns: item.rows.first().len(), stroke: (x, y) => (bottom: if y == 0 { 0.6pt } else { 0.3pt + luma(205) }),
      table.header(..item.rows.first().map(cell => strong(spans(cell)))),
      ..item.rows.slice(1).join(default: ()).map(spans),
    ))
  } else if item.kind == "warnings" {
    block(stroke: (left: 2pt), inset: (left: 8pt, y: 3pt), {
      set text(0.9em)
      strong[Warnings]
      list(spacing: 0.9em, ..item.rows.map(row => spans(row.first())))
      body
    })
  } else { par(body) }
  block(
    width: 100%, sticky: leads or item.kind in ("heading", "mark"),
    above: if item.kind in ("heading", "warnings") { 1.6em } else if item.kind == "item" { 0.7em } else { 1em },
    below: 0.7em, outset: (left: 7pt, y: 0.45em), stroke: if item.analyst { (left: 1.5pt + theirs) },
    shown,
  )
}

#let first-page(size) = {
  set text(size)
  block(below: 1.2em, text(2.2em, ink, weight: "bold", report.title))
  block(below: 0.9em, text(1.4em, report.subtitle))
  line(length: 100%, stroke: ink)
  if report.labels.len() > 0 { par(report.labels.join(" · ")) }
  if report.headlines.len() > 0 {
    let count = report.headlines.len()
    let across = if count in (5, 6) { 3 } else { calc.min(4, count) }
    grid(
      columns: (1fr,) * across, gutter: 6pt, inset: 7pt, fill: (x, y) => if y * across + x < count { luma(238) },
      align: bottom,
      ..report.headlines.map(((label, value)) => [#text(0.82em, label) \ #text(1.25em, weight: "bold", value)]),
    )
  }
  for item in report.first_page { paragraph(item, false) }
  v(0.8em)
  for notice in report.notices { block(spacing: 0.8em, text(0.82em, muted, notice)) }
}

// The first page can be forwarded alone, so its type shrinks until it fits.
#context {
  let fits(size) = measure(first-page(size), width: 7in).height <= 9.1in
  let size = (10.5pt, 10pt, 9.5pt, 9pt, 8.5pt, 8pt).find(fits)
  first-page(if size == none { 10.5pt } else { size })
}

#let contents = {
  text(15pt, ink, weight: "bold")[Contents]
  v(0.5em)
  text(9pt, outline(title: none, indent: 1em))
}

// Two statements stand side by side if each fits half the page in type of 7 points or more.
#let half-page = 3.4in
#let is-narrow-statement(item) = (
  item.kind == "exhibit" and item.statement and item.chart == none and item.cells != none
    and not item.cells.may_break and item.cells.widths.sum() * 7pt <= half-page
)

#let section-body(section) = {
  heading(level: 1, spans(section.heading))
  let blocks = section.blocks
  let position = 0
  while position < blocks.len() {
    let item = blocks.at(position)
    let next = blocks.at(position + 1, default: (kind: none))
    if is-narrow-statement(item) and is-narrow-statement(next) {
      let pair = (item, next).map(each => exhibit(each, false, room: half-page))
      block(breakable: false, above: 1.6em, grid(columns: (half-page, half-page), gutter: 0.2in, ..pair))
      position += 1
    } else if item.kind == "exhibit" {
      exhibit(item, section.wide)
    } else {
      // The words under a heading, and those that introduce a formula, stay with what follows.
      let opens = position == 0 or blocks.at(position - 1).kind == "heading"
      paragraph(item, next.kind == "formula" or (opens and next.kind not in (none, "heading")))
    }
    position += 1
  }
}

// Chapters that share an orientation run on without a page break. The first is never wide.
#let runs = ((wide: false, body: if not report.short { contents }),)
#for section in report.sections {
  if runs.last().wide == section.wide {
    runs.last().body += section-body(section)
  } else {
    runs.push((wide: section.wide, body: section-body(section)))
  }
}
#for run in runs { page(flipped: run.wide, run.body) }
