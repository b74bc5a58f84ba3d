//! Finds which beam of a lidar measured each point.
//!
//! The first of these that gives narrow beams is taken: the ring field; the rows or the columns of
//! an organised cloud; gaps between the points' elevations; the order of a cloud that is stored one
//! revolution after another, as KITTI's are, whose beams overlap in elevation because they have no common
//! origin. A cloud without beams, such as a Livox's, gets a uniform grid.

use super::{Cloud, fast_atan2, quantile};
use std::f32::consts::{PI, TAU};

const MAX_BEAMS: usize = 512;

/// Each point's direction.
pub(super) struct Angles {
    pub azimuths: Vec<f32>,
    elevations: Vec<f32>,
}

impl Angles {
    pub fn of(cloud: &Cloud) -> Self {
        let azimuths = cloud.points.iter().map(|point| fast_atan2(point.y, point.x)).collect();
        let elevations = cloud.points.iter().map(|point| fast_atan2(point.z, point.xy().norm())).collect();
        Self { azimuths, elevations }
    }

    fn elevation_span(&self) -> [f32; 2] {
        let first = self.elevations.first().copied().unwrap_or(0.0);
        let widened = |[low, high]: [f32; 2], &angle: &f32| {
            [if angle < low { angle } else { low }, if angle > high { angle } else { high }]
        };
        self.elevations.iter().fold([first; 2], widened)
    }
}

pub(super) struct Beams {
    /// From the top down.
    pub elevations: Vec<f32>,
    /// Each point's index into `elevations`.
    pub rows: Vec<u16>,
    /// The angle between two rays of a beam.
    pub azimuth_step: f32,
}

pub(super) fn find(cloud: &Cloud, angles: &Angles) -> Beams {
    let [width, height] = cloud.shape.map(|extent| extent as usize);
    let from_grid = |count: usize, beam_of: &dyn Fn(usize) -> usize| {
        if height <= 1 || width == 0 || count > MAX_BEAMS {
            return None;
        }
        let ids: Vec<u16> = (0..cloud.len()).map(|point| beam_of(cloud.input_index(point)) as u16).collect();
        beams_from_ids(&ids, angles)
    };
    beams_from_ids(&cloud.rings, angles)
        .or_else(|| from_grid(height, &|input| input / width))
        .or_else(|| from_grid(width, &|input| input % width))
        .or_else(|| beams_from_ids(&ids_from_elevation_gaps(angles)?, angles))
        .or_else(|| {
            [0.0, PI]
                .into_iter()
                .filter_map(|seam| beams_from_ids(&ids_from_revolutions(angles, seam), angles))
                .min_by_key(|beams| beams.elevations.len())
        })
        .unwrap_or_else(|| uniform_grid(angles))
}

/// The beams that `ids` describe, unless their elevations spread so widely that they cannot be beams.
fn beams_from_ids(ids: &[u16], angles: &Angles) -> Option<Beams> {
    let count = ids.iter().max().map(|&last| usize::from(last) + 1).filter(|&count| count <= MAX_BEAMS)?;
    // Each beam's number of points, and a subsample of their elevations that includes the first.
    let mut sizes = vec![0usize; count];
    let mut samples = vec![Vec::new(); count];
    let stride_mask = (ids.len() / count / 200).next_power_of_two() - 1;
    for (&id, &elevation) in ids.iter().zip(&angles.elevations) {
        if sizes[usize::from(id)] & stride_mask == 0 {
            samples[usize::from(id)].push(elevation);
        }
        sizes[usize::from(id)] += 1;
    }

    let median_and_id = |id: usize| Some((quantile(samples[id].iter().copied(), 0.5)?, id));
    let mut beams: Vec<(f32, usize)> = (0..count).filter_map(median_and_id).collect();
    beams.sort_by(|a, b| b.0.total_cmp(&a.0));
    let deviations = |&(median, id): &(f32, usize)| samples[id].iter().map(move |angle| (angle - median).abs());
    let spacing = (beams[0].0 - beams[beams.len() - 1].0) / beams.len() as f32;
    if quantile(beams.iter().flat_map(deviations), 0.5)? > spacing.clamp(1e-3, 0.02) {
        return None;
    }

    let mut row_of = vec![0; count];
    for (row, &(_, id)) in beams.iter().enumerate() {
        row_of[id] = row as u16;
    }
    let fullest = (0..count).max_by_key(|&id| sizes[id])? as u16;
    let azimuths = ids.iter().zip(&angles.azimuths).filter(|(id, _)| **id == fullest).map(|(_, azimuth)| *azimuth);
    Some(Beams {
        elevations: beams.iter().map(|&(elevation, _)| elevation).collect(),
        rows: ids.iter().map(|&id| row_of[usize::from(id)]).collect(),
        azimuth_step: typical_azimuth_step(azimuths.collect())?,
    })
}

/// The mean gap between azimuths, leaving out those across missing rays and within double returns.
fn typical_azimuth_step(mut azimuths: Vec<f32>) -> Option<f32> {
    azimuths.sort_unstable_by(f32::total_cmp);
    let mut gaps: Vec<f32> = azimuths.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 2e-4).collect();
    let median = quantile(gaps.iter().copied(), 0.5)?;
    gaps.retain(|gap| (0.5 * median..1.5 * median).contains(gap));
    (!gaps.is_empty()).then(|| gaps.iter().sum::<f32>() / gaps.len() as f32)
}

/// Groups elevations that empty bands separate, if no group is wider than a beam.
fn ids_from_elevation_gaps(angles: &Angles) -> Option<Vec<u16>> {
    const BIN_RAD: f32 = 5e-4;
    const MAX_BINS_PER_BEAM: usize = 12;
    let [low, high] = angles.elevation_span();
    let bin = |angle: f32| ((angle - low) / BIN_RAD) as usize;
    let mut counts = vec![0; bin(high) + 1];
    for &angle in &angles.elevations {
        counts[bin(angle)] += 1;
    }
    // Very near points fall between the beams, so a bin with a few points counts as empty.
    let floor = counts.iter().max()? / 50;
    let mut centres = Vec::new();
    let mut start = 0;
    for run in counts.chunk_by(|a, b| (*a > floor) == (*b > floor)) {
        if run[0] > floor {
            if run.len() > MAX_BINS_PER_BEAM {
                return None;
            }
            centres.push(start + run.len() / 2);
        }
        start += run.len();
    }
    let nearest = |at: usize| (0..centres.len()).min_by_key(|&beam| centres[beam].abs_diff(at)).unwrap_or(0) as u16;
    let is_plausible = centres.len() <= MAX_BEAMS.min(angles.elevations.len() / 20);
    let beam_of: Vec<u16> = (0..counts.len()).map(nearest).collect();
    is_plausible.then(|| angles.elevations.iter().map(|&angle| beam_of[bin(angle)]).collect())
}

/// Starts a new beam whenever the azimuth has come round to `seam` again.
fn ids_from_revolutions(angles: &Angles, seam: f32) -> Vec<u16> {
    let rising = angles.azimuths.windows(2).filter(|pair| pair[1] > pair[0]).count() * 2 > angles.azimuths.len();
    let mut beam = 0u16;
    let mut previous = 0.0;
    let beam_of = |&azimuth: &f32| {
        let swept = if rising { azimuth - seam } else { seam - azimuth };
        let swept = if swept < 0.0 { swept + TAU } else { swept };
        // Near points jitter back across the seam just after it.
        if previous < 0.1 && swept > TAU - 0.1 {
            return beam;
        }
        beam = beam.saturating_add(u16::from(swept < previous - 1.0));
        previous = swept;
        beam
    };
    angles.azimuths.iter().map(beam_of).collect()
}

/// Square pixels, about one for each point where there are points.
fn uniform_grid(angles: &Angles) -> Beams {
    let [low, high] = angles.elevation_span();
    let mut sectors = [false; 65];
    for azimuth in &angles.azimuths {
        sectors[((azimuth + PI) / TAU * 64.0) as usize] = true;
    }
    let horizontal_fov = sectors.iter().filter(|&&seen| seen).count() as f32 / 64.0 * TAU;
    let step = ((high - low) * horizontal_fov / angles.azimuths.len().max(1) as f32).sqrt();
    let step = step.max((high - low) / MAX_BEAMS as f32).max(1e-3);
    let row = |angle: f32| ((high - angle) / step + 0.5) as u16;
    Beams {
        elevations: (0..=row(low)).map(|row| high - f32::from(row) * step).collect(),
        rows: angles.elevations.iter().map(|&angle| row(angle)).collect(),
        azimuth_step: step,
    }
}
