//! Charts as SVG.

use super::Curves;
use super::statistics::quantiles;
use crate::page::markup::{escape, figure};

/// Okabe and Ito's, which the colour-blind can tell apart.
const COLORS: [&str; 7] = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#0072b2", "#b8ab1e"];
/// The left and right end of the plot, in pixels.
const ACROSS: [f64; 2] = [58.0, 465.0];

pub(super) fn color(variant: usize) -> &'static str {
    COLORS[variant % COLORS.len()]
}

struct Axis {
    values: [f64; 2],
    pixels: [f64; 2],
}

impl Axis {
    fn new(values: impl Iterator<Item = f64>, pixels: [f64; 2]) -> Self {
        let [low, high] = values.fold([f64::MAX, f64::MIN], |[low, high], it| [low.min(it), high.max(it)]);
        Self { values: if high > low { [low, high] } else { [low - 0.5, low + 0.5] }, pixels }
    }

    fn at(&self, value: f64) -> f64 {
        let ([low, high], [first, last]) = (self.values, self.pixels);
        (10.0 * (first + (last - first) * (value - low) / (high - low))).round() / 10.0
    }

    /// Round values, each with its pixel and its text.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let (widest, low) = ((self.values[1] - self.values[0]) / 2.5, self.values[0]);
        let power = 10f64.powf(widest.log10().floor());
        let step = power * [5.0, 2.0].into_iter().find(|factor| factor * power <= widest).unwrap_or(1.0);
        let decimals = (-step.log10().floor()).clamp(0.0, 12.0) as usize;
        let values = (0..12)
            .map(move |count| ((low / step).ceil() + f64::from(count)) * step)
            .filter(|it| *it <= self.values[1]);
        values.map(move |value| {
            (
                self.at(value),
                if value.abs() < 1e6 { format!("{value:.decimals$}") } else { format!("{:e}", value as f32) },
            )
        })
    }

    /// Upright grid lines from the top to `bottom`, with their values beneath.
    fn grid(&self, bottom: f64) -> String {
        let tick = |(x, text)| {
            format!(
                r#"<path d="M{x} 4V{bottom}" stroke="currentColor" opacity=".15"/><text x="{x}" y="{}" text-anchor="middle">{text}</text>"#,
                bottom + 14.0
            )
        };
        self.ticks().map(tick).collect()
    }
}

fn svg(height: f64, content: &str) -> String {
    let style = r#"font-family="sans-serif" font-size="11" fill="currentColor""#;
    format!("<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 480 {height}\" {style}>\n{content}\n</svg>\n")
}

pub(super) fn bands(curves: &Curves) -> String {
    let rows = || curves.lines.iter().flat_map(|(_, rows)| rows);
    let (x, y) =
        (Axis::new(rows().map(|it| it[0]), ACROSS), Axis::new(rows().flat_map(|it| [0.0, it[1], it[3]]), [200.0, 8.0]));
    let [left, right] = ACROSS;
    let mut parts = vec![x.grid(200.0)];
    parts.extend(y.ticks().map(|(y, text)| {
        format!(r#"<path d="M{left} {y}H{right}" stroke="currentColor" opacity=".15"/><text x="{}" y="{y}" dy="4" text-anchor="end">{text}</text>"#, left - 5.0)
    }));
    parts.push(format!(r#"<text x="260" y="230" text-anchor="middle">{}</text>"#, curves.axes[0]));
    parts.push(format!(
        r#"<text transform="translate(11 104) rotate(-90)" text-anchor="middle">{}</text>"#,
        curves.axes[1]
    ));
    let mut height = 236.0;
    for (variant, (label, rows)) in curves.lines.iter().enumerate() {
        let (color, point) =
            (color(variant), |row: &[f64; 4], column: usize| format!("{},{} ", x.at(row[0]), y.at(row[column])));
        let band: String = rows.iter().map(|it| point(it, 2)).chain(rows.iter().rev().map(|it| point(it, 3))).collect();
        let mean: String = rows.iter().map(|it| point(it, 1)).collect();
        parts.push(format!(r#"<polygon points="{band}" fill="{color}" opacity=".2"/><polyline points="{mean}" fill="none" stroke="{color}" stroke-width="1.8"/>"#));
        if !label.is_empty() {
            height += 15.0;
            parts.push(format!(
                r#"<text x="{left}" y="{}"><tspan fill="{color}">■</tspan> {}</text>"#,
                height - 5.0,
                escape(label)
            ));
        }
    }
    svg(height, &parts.join("\n"))
}

/// A row of dots for each variant, over a bar from its first quartile to its third, with its median.
pub(super) fn strips(variants: &[Vec<f64>]) -> String {
    let (x, bottom) = (Axis::new(variants.iter().flatten().copied(), ACROSS), 8.0 + 22.0 * variants.len() as f64);
    let mut parts = vec![x.grid(bottom)];
    for (variant, values) in variants.iter().enumerate() {
        let (y, color) = (17.0 + 22.0 * variant as f64, color(variant));
        let Some([first, median, third]) = quantiles(values.clone(), [0.25, 0.5, 0.75]) else { continue };
        parts.push(format!(
            r#"<path d="M{} {y}H{}" stroke="{color}" stroke-width="18" opacity=".25"/>"#,
            x.at(first),
            x.at(third)
        ));
        let dots: String = values
            .iter()
            .enumerate()
            .map(|(run, &it)| format!("M{} {}h0", x.at(it), y + (run * 5 % 13) as f64 - 6.0))
            .collect();
        parts.push(format!(r#"<path d="{dots}" stroke="{color}" stroke-width="4" stroke-linecap="round"/>"#));
        parts.push(format!(
            r#"<path d="M{} {}v20" stroke="currentColor"/><text x="0" y="{y}" dy="4">{}</text>"#,
            x.at(median),
            y - 10.0,
            figure(median)
        ));
    }
    svg(bottom + 18.0, &parts.join("\n"))
}
