//! The SVG of a run: residuals, step size, barrier and batch size against the iteration.

use std::{
    error::Error,
    ops::Range,
    path::{Path, PathBuf},
};

use plotters::{coord::Shift, prelude::*};

use crate::{Row, WriteError, write_file};

/// Beyond this, every other row is dropped, so a long run needs little memory.
const MAX_ROWS: usize = 2000;
/// Points get markers while they are this few.
const MARKED_ROWS: usize = 60;
const FONT: &str = "sans-serif";
/// Okabe and Ito's blue, vermilion and green, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 3] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
];

type Series = (&'static str, fn(&Row) -> Option<f64>);

/// The panels after this many are drawn only if the run has figures for them.
const STANDING_PANELS: usize = 2;
const PANELS: [(&str, &[Series]); 4] = [
    (
        "residual",
        &[
            ("stationarity", |row| row.stationarity),
            ("feasibility", |row| row.feasibility),
            ("complementarity", |row| row.complementarity),
        ],
    ),
    ("step size", &[("step size", |row| row.step_size)]),
    ("barrier parameter", &[("barrier", |row| row.barrier)]),
    (
        "batch size",
        &[
            ("gradient", |row| row.batch_size.map(|size| size as f64)),
            ("value", |row| row.value_batch_size.map(|size| size as f64)),
        ],
    ),
];

pub struct Plot {
    path: PathBuf,
    rows: Vec<Row>,
    stride: u64,
    latest: Option<Row>,
}

impl Plot {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.into(),
            rows: Vec::new(),
            stride: 1,
            latest: None,
        }
    }

    pub fn push(&mut self, row: Row) {
        if self
            .latest
            .is_some_and(|latest| latest.iteration >= row.iteration)
        {
            return;
        }
        let previous = self.latest.replace(row);
        self.rows
            .extend(previous.filter(|row| row.iteration.is_multiple_of(self.stride)));
        if self.rows.len() > MAX_ROWS {
            self.stride *= 2;
            self.rows
                .retain(|row| row.iteration.is_multiple_of(self.stride));
        }
    }

    pub fn finish(mut self, conclude: impl Fn(Row) -> Row, title: &str) -> Result<(), WriteError> {
        self.rows.extend(self.latest.map(conclude));
        let svg = draw(&self.rows, title).map_err(|error| WriteError::other(&self.path, error))?;
        write_file(&self.path, |out| out.write_all(svg.as_bytes()))
    }
}

fn draw(rows: &[Row], title: &str) -> Result<String, Box<dyn Error>> {
    let has_figures = |(_, value): &Series| rows.iter().any(|row| value(row).is_some());
    let (standing, optional) = PANELS.split_at(STANDING_PANELS);
    let optional = optional
        .iter()
        .filter(|(_, series)| series.iter().any(has_figures));
    let panels = Vec::from_iter(standing.iter().chain(optional));
    // The library escapes markup, but XML has no way to write a control character.
    let title = Vec::from_iter(title.chars().filter(|c| !c.is_control()));
    let title = match title.len().checked_sub(80) {
        Some(excess @ 1..) => format!("…{}", String::from_iter(&title[excess..])),
        _ => String::from_iter(title),
    };
    let mut svg = String::new();
    {
        let size = (860, 60 + 240 * panels.len() as u32);
        let page = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        page.fill(&WHITE)?;
        let body = page.margin(12, 4, 4, 4).titled(&title, (FONT, 20))?;
        for (area, (quantity, series)) in body.split_evenly((panels.len(), 1)).iter().zip(panels) {
            draw_panel(area, rows, quantity, series)?;
        }
        page.present()?;
    }
    Ok(svg)
}

fn draw_panel(
    area: &DrawingArea<SVGBackend, Shift>,
    rows: &[Row],
    quantity: &str,
    series: &[Series],
) -> Result<(), Box<dyn Error>> {
    let values = series
        .iter()
        .flat_map(|(_, value)| rows.iter().filter_map(value));
    let decades = decades(values);
    let first = rows.first().map_or(0, |row| row.iteration);
    let last = rows.last().map_or(0, |row| row.iteration).max(first + 1);
    let mut chart = ChartBuilder::on(area)
        .margin(10)
        .margin_right(170)
        .x_label_area_size(42)
        .y_label_area_size(70)
        .build_cartesian_2d(first..last, decades.clone())?;
    let height = decades.end - decades.start;
    chart
        .configure_mesh()
        // Asked for no light lines, the library searches for their spacing for ever.
        .max_light_lines(1)
        .light_line_style(TRANSPARENT)
        .bold_line_style(BLACK.mix(0.1))
        .label_style((FONT, 15))
        .x_desc("iteration")
        .y_desc(quantity)
        .y_labels((height as usize + 1).min(9))
        .y_label_formatter(&|power| format!("1e{}", power.round() + 0.0))
        .draw()?;

    let legend_left = area.dim_in_pixel().0 as i32 - 160;
    for (top, ((name, value), colour)) in (20..).step_by(22).zip(series.iter().zip(COLOURS)) {
        // An exact zero lies on the lower edge, as a logarithm has no place for it.
        let point = |row: &Row| {
            let value = value(row).filter(|value| value.is_finite())?;
            Some((row.iteration, value.log10().max(decades.start)))
        };
        let points = Vec::from_iter(rows.iter().filter_map(point));
        if series.len() > 1 && !points.is_empty() {
            let sample = [(legend_left, top), (legend_left + 18, top)];
            area.draw(&PathElement::new(sample, colour.stroke_width(2)))?;
            area.draw(&Text::new(*name, (legend_left + 24, top - 6), (FONT, 15)))?;
        }
        let radius = if rows.len() <= MARKED_ROWS { 3 } else { 0 };
        chart.draw_series(
            LineSeries::new(points, colour.filled().stroke_width(2)).point_size(radius),
        )?;
    }
    Ok(())
}

/// The whole powers of ten that enclose the values, with one more below for any zeros.
fn decades(values: impl Iterator<Item = f64>) -> Range<f64> {
    let (mut low, mut high, mut has_zero) = (f64::INFINITY, f64::NEG_INFINITY, false);
    for power in values.map(f64::log10) {
        has_zero |= power == f64::NEG_INFINITY;
        if power.is_finite() {
            (low, high) = (low.min(power), high.max(power));
        }
    }
    if low > high {
        return -16.0..0.0;
    }
    let low = (low - 0.01).floor() - f64::from(has_zero);
    low..high.ceil().max(low + 1.0) + 0.03 * (high - low)
}
