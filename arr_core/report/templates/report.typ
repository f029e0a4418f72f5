#let report = json("report.json")
#let ink = rgb("#1f3a5f")
#let muted = luma(70)

#set document(title: report.title, date: none)
#set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 10.5pt, lang: "en", ligatures: false)
#set page(
  paper: "us-letter",
  margin: (x: 0.75in, top: 1in, bottom: 0.9in),
  header: text(8.5pt, muted, grid(
    columns: (1fr, auto), gutter: 1em,
    report.title, align(right, report.labels.join(linebreak())),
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
#let breakable(value) = {
  show regex("\S{26,}"): it => it.text.clusters().map(box).join()
  value
}

#let cell-table(item, wide) = {
  let cells = item.cells
  let room = if wide { 9.5in } else { 7in }
  let size = calc.min(8.5pt, room / item.least)
  // Sentences share what the narrow columns leave.
  let fits = item.widths.sum() * size <= room + 0.1pt
  let columns = item.widths.zip(cells.numeric).map(((width, numeric)) => {
    if fits or numeric or width <= 12.5 { width * size } else { calc.sqrt(width) * 1fr }
  })
  set text(size)
  set par(leading: 0.45em)
  let last = cells.rows.len()
  table(
    columns: columns,
    inset: (x: 0.4em, y: 3pt),
    align: (x, y) => (if cells.numeric.at(x) { right } else { left }) + (if y == 0 { bottom } else { top }),
    stroke: (x, y) => (bottom: if y == 0 or y >= last { 0.6pt } else { 0.3pt + luma(205) }),
    table.header(..cells.headings.map(strong)),
    ..cells.rows.flatten().map(value => table.cell(breakable: false, breakable(value))),
    ..if cells.totals != none { cells.totals.map(strong) },
  )
}

#let exhibit(item, wide) = {
  let long = item.cells != none and item.cells.rows.len() > (if item.chart != "" { 4 } else { 20 })
  block(breakable: long, above: 1.6em, width: 100%, {
    heading(level: 2, item.title)
    if item.chart != "" {
      let picture = image(item.chart, width: 7in)
      block(above: 0pt, sticky: item.cells == none, context {
        let tall = wide and measure(picture).height > 5.2in
        if tall { image(item.chart, height: 5.2in) } else { picture }
      })
    }
    if item.cells != none { block(breakable: item.cells.rows.len() > 20, cell-table(item, wide)) }
    if item.note != "" { block(above: 0.7em, sticky: true, text(9pt, item.note)) }
    block(above: 0.7em, text(8pt, muted, item.caption))
  })
}

#v(2in)
#text(26pt, ink, weight: "bold", report.title)

#text(15pt, report.subtitle)
#line(length: 100%, stroke: ink)
#for label in report.labels { par(text(12pt, label)) }
#for notice in report.notices { par(notice) }
#if report.illustrative { par(text(12pt)[Illustrative. The data are invented and describe no real settlement.]) }

#pagebreak()
#text(15pt, ink, weight: "bold")[Contents]
#v(0.5em)
#text(9pt, outline(title: none, indent: 1em))

#let chapter-body(chapter, first) = {
  heading(level: 1, chapter.title)
  if first {
    grid(
      columns: (1fr,) * calc.max(1, calc.min(4, report.headlines.len())), gutter: 6pt, inset: 7pt, fill: luma(238),
      ..report.headlines.map(((label, value)) => [#text(8.5pt, label) \ #text(13pt, weight: "bold", value)]),
    )
  }
  for paragraph in chapter.text { block(sticky: not first, par(paragraph)) }
  if first and report.warnings.len() > 0 {
    block(stroke: (left: 2pt), inset: (left: 8pt, y: 3pt), text(9pt)[*Warnings* #list(..report.warnings)])
  }
  if chapter.formula != "" { align(center, image(chapter.formula)) }
  for item in chapter.exhibits { exhibit(item, chapter.wide) }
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
