//! Pixel noise, cut anew for every frame from one large sheet, which is far faster than drawing it.

use fossor_core::Random;

const ROWS: usize = 509;
const COLUMNS: usize = 1021;

/// Gaussian noise of unit variance that tiles.
pub(super) struct NoiseTexture {
    /// Each row runs on for the width of an image, so that any cut of it is one slice.
    values: Vec<f32>,
    width: usize,
}

impl NoiseTexture {
    /// Noise for images `width` wide, which is correlated over `blur` pixels; 1 is white.
    pub fn new(width: usize, blur: usize, random: &Random) -> Self {
        let mut random = random.named("grain");
        let normals: Vec<f32> = (0..1 << 12).map(|_| random.normal(1.0) as f32).collect();
        let mut sheet: Vec<f32> = (0..ROWS * COLUMNS).map(|_| normals[random.below(normals.len())]).collect();
        for stride in [1, COLUMNS] {
            sheet = (0..sheet.len())
                .map(|at| (0..blur).map(|tap| sheet[(at + tap * stride) % (ROWS * COLUMNS)]).sum())
                .collect();
        }
        let mean_of = |power| sheet.iter().map(|&value| f64::from(value).powi(power)).sum::<f64>() / sheet.len() as f64;
        let mean = mean_of(1) as f32;
        let sigma = (mean_of(2) - mean_of(1).powi(2)).sqrt() as f32;
        let rows = sheet.chunks(COLUMNS).flat_map(|row| row.iter().cycle().take(COLUMNS + width));
        Self { values: rows.map(|value| (value - mean) / sigma).collect(), width }
    }

    /// The noise of one row of the image that `cut` stands for.
    pub fn row(&self, cut: &Random, row: usize) -> &[f32] {
        let mut cut = cut.clone();
        let top = cut.below(ROWS);
        let left = cut.below(COLUMNS);
        &self.values[(top + row) % ROWS * (COLUMNS + self.width) + left..][..self.width]
    }
}
