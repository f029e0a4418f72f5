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

#let cell-table(item, wide) = {
  let cells = item.cells
  let room = if wide { 9.5in } else { 7in }
  let size = calc.min(8.5pt, room / cells.least)
  // Sentences share what the narrow columns leave.
  let fits = cells.widths.sum() * size <= room + 0.1pt
  let columns = cells.widths.zip(cells.numeric).map(((width, numeric)) => {
    if fits or numeric or width <= 12.5 { width * size } else { calc.sqrt(width) * 1fr }
  })
  set text(size)
  set par(leading: 0.45em)
  let last = cells.rows.len()
  let cell(value) = table.cell(breakable: false, breakable(value))
  // A footer stays in one piece, so a long table's total takes two rows with it to a new page.
  let above = if cells.totals != none and last > 20 { last - 2 } else { last }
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

#let exhibit(item, wide) = {
  let long = item.cells != none and item.cells.rows.len() > (if item.chart != none { 4 } else { 20 })
  block(breakable: long, above: 1.6em, width: 100%, {
    block(sticky: true, below: 0.7em, {
      if long [#metadata(item.title.split(".").first())<part>]
      heading(level: 2, item.title)
    })
    if item.chart != none {
      let (width, height) = item.inches
      let scale = calc.min(1, 7 / width, (if wide { 5.2 } else { 7.5 }) / height)
      block(above: 0pt, sticky: item.cells == none, image(item.chart, width: scale * width * 1in))
    }
    if item.cells != none {
      let whole = item.cells.rows.len() <= 20
      block(breakable: not whole, sticky: whole, cell-table(item, wide))
    }
    if item.note != "" { block(above: 0.7em, sticky: true, text(9pt, item.note)) }
    block(above: 0.7em, text(8pt, muted, item.caption) + if long [#metadata(none)<part>])
  })
}

#v(2in)
#text(26pt, ink, weight: "bold", report.title)

#text(15pt, report.subtitle)
#line(length: 100%, stroke: ink)
#for label in report.labels { par(text(12pt, label)) }
#for notice in report.notices { par(text(9.5pt, notice)) }
#if report.illustrative { par(text(12pt)[Illustrative. The data are invented and describe no real settlement.]) }

#if not report.short [
  #if report.doubts.len() > 0 { text(9.5pt)[*Warnings about the inputs* #list(..report.doubts)] }
  #pagebreak()
  #text(15pt, ink, weight: "bold")[Contents]
  #v(0.5em)
  #text(9pt, outline(title: none, indent: 1em))
]

#let spans(listed) = for span in listed {
  let body = if "file" in span { box(baseline: span.depth * 1pt, image(span.file, alt: span.text)) }
    else if span.code or span.math { raw(span.text) } else { span.text }
  if span.bold { body = strong(body) }
  if span.italic { body = emph(body) }
  if span.link != "" { link(span.link, body) } else { body }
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
    block(stroke: (left: 2pt), inset: (left: 8pt, y: 3pt), text(9pt)[*Warnings* #list(..item.rows.map(row => spans(row.first())))])
  } else { par(body) }
  block(
    width: 100%, sticky: leads or item.kind in ("heading", "mark"),
    above: if item.kind == "heading" { 1.6em } else if item.kind == "item" { 0.7em } else { 1em },
    below: 0.7em, outset: (left: 7pt, y: 0.45em), stroke: if item.analyst { (left: 1.5pt + theirs) },
    shown,
  )
}

#let chapter-body(chapter, first) = {
  heading(level: 1, spans(chapter.heading.spans))
  if first and report.headlines.len() > 0 {
    grid(
      columns: (1fr,) * calc.min(4, report.headlines.len()), gutter: 6pt, inset: 7pt, fill: luma(238),
      ..report.headlines.map(((label, value)) => [#text(8.5pt, label) \ #text(13pt, weight: "bold", value)]),
    )
  }
  for (position, item) in chapter.blocks.enumerate() {
    if item.kind == "exhibit" { exhibit(item, chapter.wide) } else {
      // A chapter's opening words, and those that introduce a formula, stay with what follows.
      let next = chapter.blocks.at(position + 1, default: (kind: none)).kind
      paragraph(item, next == "formula" or (position == 0 and not first and next != none))
    }
  }
}

// Chapters that share an orientation run on without a page break.
#let runs = ()
#for (position, chapter) in report.chapters.enumerate() {
  let body = chapter-body(chapter, position == 0)
  if runs.len() > 0 and runs.last().wide == chapter.wide {
    runs.last().body += body
  } else {
    runs.push((wide: chapter.wide, body: body))
  }
}
#for run in runs { page(flipped: run.wide, run.body) }
