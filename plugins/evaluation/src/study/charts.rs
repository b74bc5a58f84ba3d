//! Charts as SVG.

use super::Curves;
use super::statistics::quantiles;
use crate::page::markup::figure;
use maud::{Markup, html};

/// Okabe and Ito's, which the colour-blind can tell apart.
const COLORS: [&str; 7] = ["#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#0072b2", "#b8ab1e"];
/// The left and right end of the plot, in pixels.
const LEFT_PX: f64 = 58.0;
const RIGHT_PX: f64 = 465.0;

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
        let [low, high] = self.values;
        let [first, last] = self.pixels;
        (10.0 * (first + (last - first) * (value - low) / (high - low))).round() / 10.0
    }

    /// Round values, each with its pixel and its text.
    fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let max_step = (self.values[1] - self.values[0]) / 2.5;
        let low = self.values[0];
        let power = 10f64.powf(max_step.log10().floor());
        let step = power * [5.0, 2.0].into_iter().find(|factor| factor * power <= max_step).unwrap_or(1.0);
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

    /// Vertical grid lines from the top to `bottom`, with their values beneath.
    fn grid(&self, bottom: f64) -> Markup {
        html! {
            @for (x, text) in self.ticks() {
                path d={ "M" (x) " 4V" (bottom) } stroke="currentColor" opacity=".15" {}
                text x=(x) y=(bottom + 14.0) text-anchor="middle" { (text) }
            }
        }
    }
}

fn svg(height: f64, content: Markup) -> Markup {
    html! {
        svg xmlns="http://www.w3.org/2000/svg" viewBox={ "0 0 480 " (height) }
            font-family="sans-serif" font-size="11" fill="currentColor" { (content) }
        "\n"
    }
}

/// A line for each variant's mean, in the band from its 10th to its 90th percentile.
pub(super) fn bands(curves: &Curves) -> Markup {
    let points = || curves.bands.iter().flat_map(|band| &band.points);
    let x = Axis::new(points().map(|it| it.x), [LEFT_PX, RIGHT_PX]);
    let y = Axis::new(points().flat_map(|it| [0.0, it.mean, it.p90]), [200.0, 8.0]);
    let vertex = |at: f64, value: f64| format!("{},{} ", x.at(at), y.at(value));
    let labels = curves.bands.iter().map(|band| &band.label).enumerate();
    let legend: Vec<_> = labels.filter(|(_, label)| !label.is_empty()).collect();
    let content = html! {
        (x.grid(200.0))
        @for (y, text) in y.ticks() {
            path d={ "M" (LEFT_PX) " " (y) "H" (RIGHT_PX) } stroke="currentColor" opacity=".15" {}
            text x=(LEFT_PX - 5.0) y=(y) dy="4" text-anchor="end" { (text) }
        }
        text x="260" y="230" text-anchor="middle" { (curves.axes[0]) }
        text transform="translate(11 104) rotate(-90)" text-anchor="middle" { (curves.axes[1]) }
        @for (variant, band) in curves.bands.iter().enumerate() {
            @let lower = band.points.iter().map(|it| vertex(it.x, it.p10)).collect::<String>();
            @let upper = band.points.iter().rev().map(|it| vertex(it.x, it.p90)).collect::<String>();
            @let mean = band.points.iter().map(|it| vertex(it.x, it.mean)).collect::<String>();
            polygon points={ (lower) (upper) } fill=(color(variant)) opacity=".2" {}
            polyline points=(mean) fill="none" stroke=(color(variant)) stroke-width="1.8" {}
        }
        @for (line, (variant, label)) in legend.iter().enumerate() {
            text x=(LEFT_PX) y=(246 + 15 * line) { tspan fill=(color(*variant)) { "■" } " " (label) }
        }
    };
    svg(236.0 + 15.0 * legend.len() as f64, content)
}

/// A row of dots for each variant, over a bar from its first quartile to its third, with its median.
pub(super) fn strips(variants: &[Vec<f64>]) -> Markup {
    let x = Axis::new(variants.iter().flatten().copied(), [LEFT_PX, RIGHT_PX]);
    let bottom = 8.0 + 22.0 * variants.len() as f64;
    let content = html! {
        (x.grid(bottom))
        @for (variant, values) in variants.iter().enumerate() {
            (strip(values, &x, 17.0 + 22.0 * variant as f64, color(variant)))
        }
    };
    svg(bottom + 18.0, content)
}

fn strip(values: &[f64], x: &Axis, y: f64, color: &str) -> Markup {
    let Some([first, median, third]) = quantiles(values.to_vec(), [0.25, 0.5, 0.75]) else { return html! {} };
    let dot = |(run, &value): (usize, &f64)| format!("M{} {}h0", x.at(value), y + (run * 5 % 13) as f64 - 6.0);
    let dots: String = values.iter().enumerate().map(dot).collect();
    html! {
        path d={ "M" (x.at(first)) " " (y) "H" (x.at(third)) } stroke=(color) stroke-width="18" opacity=".25" {}
        path d=(dots) stroke=(color) stroke-width="4" stroke-linecap="round" {}
        path d={ "M" (x.at(median)) " " (y - 10.0) "v20" } stroke="currentColor" {}
        text x="0" y=(y) dy="4" { (figure(median)) }
    }
}
