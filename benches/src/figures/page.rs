//! index.html, claims.csv and the summary for the terminal.

use super::{
    Entry, Exhibit, Fallible, Lab,
    exhibit::{Body, Claim},
};
use crate::plot::{csv, escape};

type Shown = (&'static Entry, Exhibit);

const HEAD: &str = r#"<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>The papers' experiments, redrawn</title><style>
body{font:15px/1.5 system-ui,sans-serif;max-width:1200px;margin:2em auto;padding:0 1em;color:#222;background:#fff}
img{max-width:100%}table{border-collapse:collapse;margin:1em 0}h2{margin-top:2.5em}
td,th{border-bottom:1px solid #ddd;padding:.3em .7em;text-align:left;vertical-align:top}
.holds,.fails{font-weight:600;white-space:nowrap}.holds{color:#0072b2}.fails{color:#b84a00}
.stamp{background:#f2f2f2;padding:.6em 1em}.long{max-height:36em;overflow:auto}li{color:#555}
</style></head><body><h1>The papers' experiments, redrawn</h1>
<p><b>NAK</b>: Na, Anitescu and Kolar, <i>An Adaptive Stochastic Sequential Quadratic Programming with
Differentiable Exact Augmented Lagrangians</i>; v1 is its first arXiv version.
<b>BBZ</b>: Berahas, Bollapragada and Zhou, <i>An Adaptive Sampling Sequential Quadratic Programming
Method for Equality Constrained Stochastic Optimization</i>.
<b>HNMK</b>: Hong, Na, Mahoney and Kolar, <i>Constrained Optimization via Exact Augmented Lagrangian
and Randomized Iterative Sketching</i>.</p>
<p>The papers state their claims in words, in the sections given. The rules that test them are ours,
and each verdict is computed from this run. As in the papers' boxes, only convergent runs count, unless
a rule says otherwise. A claim holds if all its parts do; ✗ marks those that do not, and ≈ a tie: two figures that agree in the digits shown. A value beyond the end of an axis is drawn on its edge; the CSV has it in full.
See also <a href="claims.csv">claims.csv</a> and every run in <a href="runs.csv">runs.csv</a>.</p>
"#;

pub fn html(lab: &Lab, exhibits: &[Shown]) -> String {
    let mut page = format!(
        "{HEAD}<p class=\"stamp\">{} {}</p>\n<table>",
        escape(&lab.stamp()),
        escape(&totals(lab, exhibits))
    );
    page += "<tr><th>figure</th><th>claims that hold</th></tr>\n";
    for (Entry { name, title, .. }, exhibit) in exhibits {
        let held = exhibit.claims.iter().filter(|claim| claim.holds()).count();
        let score = match exhibit.claims.len() {
            0 => "no claim".into(),
            all => format!("{held} of {all}"),
        };
        page += &format!(
            "<tr><td><a href=\"#{name}\">{}</a></td><td>{score}</td></tr>\n",
            escape(title),
        );
    }
    page += "</table>\n";
    page.extend(exhibits.iter().map(section));
    let mut rows = vec![vec!["method".into(), "runs by their ending".into()]];
    for (method, endings) in &lab.runner.ledger().endings {
        let counts = Vec::from_iter(
            endings
                .iter()
                .map(|(ending, count)| format!("{ending}: {count}")),
        );
        rows.push(vec![method.to_string(), counts.join(", ")]);
    }
    page + "<h2>How the runs ended</h2>\n" + &table(&rows) + "</body></html>\n"
}

fn section((Entry { name, title, .. }, exhibit): &Shown) -> String {
    let title = escape(title);
    let mut html = format!("<h2 id=\"{name}\">{title}</h2>\n");
    html += &match &exhibit.body {
        Body::Figure(_) => {
            format!("<a href=\"{name}.svg\"><img src=\"{name}.svg\" alt=\"{title}\"></a>\n")
        }
        Body::Table(rows) => format!("<div class=\"long\">{}</div>\n", table(rows)),
    };
    html += &claims_table(&exhibit.claims);
    html += "<ul>";
    html.extend(
        exhibit
            .protocol
            .iter()
            .map(|line| format!("<li>{}</li>\n", escape(line))),
    );
    html + &format!("<li>The numbers: <a href=\"{name}.csv\">{name}.csv</a></li></ul>\n")
}

fn claims_table(claims: &[Claim]) -> String {
    if claims.is_empty() {
        return String::new();
    }
    let mut html = String::from(
        "<table><tr><th>section</th><th>the paper's claim</th><th>our rule</th><th>our numbers</th><th>verdict</th></tr>\n",
    );
    for claim in claims {
        let cells = [claim.section, &claim.paper, &claim.rule, &claim.ours]
            .map(|text| format!("<td>{}</td>", escape(text)));
        let class = if claim.holds() { "holds" } else { "fails" };
        html += &format!(
            "<tr>{}<td class=\"{class}\">{}</td></tr>\n",
            cells.concat(),
            claim.verdict()
        );
    }
    html + "</table>\n"
}

fn table(rows: &[Vec<String>]) -> String {
    let row = |(number, cells): (usize, &Vec<String>)| {
        let tag = if number == 0 { "th" } else { "td" };
        format!(
            "<tr>{}</tr>\n",
            String::from_iter(
                cells
                    .iter()
                    .map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)))
            )
        )
    };
    format!(
        "<table>{}</table>\n",
        String::from_iter(rows.iter().enumerate().map(row))
    )
}

pub fn claims_csv(exhibits: &[Shown]) -> Fallible<String> {
    let mut rows = vec![
        ["figure", "claim", "rule", "ours", "verdict", "section"]
            .map(String::from)
            .to_vec(),
    ];
    for (entry, exhibit) in exhibits {
        for claim in &exhibit.claims {
            rows.push(
                [
                    entry.name,
                    &claim.paper,
                    &claim.rule,
                    &claim.ours,
                    claim.verdict(),
                    claim.section,
                ]
                .map(String::from)
                .to_vec(),
            );
        }
    }
    csv(&rows)
}

pub fn summary(lab: &Lab, exhibits: &[Shown]) -> String {
    let mut text = String::new();
    for (entry, exhibit) in exhibits {
        for claim in &exhibit.claims {
            text += &format!("{:<15}{:<15}{}\n", entry.name, claim.verdict(), claim.paper);
        }
    }
    format!("{text}\n{}\n{}", lab.stamp(), totals(lab, exhibits))
}

fn totals(lab: &Lab, exhibits: &[Shown]) -> String {
    let claims = || exhibits.iter().flat_map(|(_, exhibit)| &exhibit.claims);
    let held = claims().filter(|claim| claim.holds()).count();
    let ledger = lab.runner.ledger();
    format!(
        "{held} of {} claims hold. {} runs ({} made now) took {:.1} s of CPU time.",
        claims().count(),
        ledger.rows.len() - 1,
        ledger.made_now,
        ledger.cpu_seconds
    )
}
