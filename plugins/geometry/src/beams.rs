//! Finds which beam of a lidar measured each point.
//!
//! The first of these that gives narrow beams is taken: the ring field; the rows or the columns of
//! an organised cloud; gaps between the points' elevations; the order of a cloud that is stored one
//! turn after another, as KITTI's are, whose beams overlap in elevation because they have no common
//! origin. A cloud without beams, such as a Livox's, gets an even grid.

use super::{Cloud, fast_atan2};
use std::f32::consts::{PI, TAU};

const MOST_BEAMS: usize = 512;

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
    let from_grid = |beams: usize, beam: &dyn Fn(usize) -> usize| {
        let ids = (0..cloud.len()).map(|point| beam(cloud.input_index(point)) as u16);
        (height > 1 && width > 0 && beams <= MOST_BEAMS).then(|| narrow(&ids.collect::<Vec<_>>(), angles)).flatten()
    };
    narrow(&cloud.rings, angles)
        .or_else(|| from_grid(height, &|input| input / width))
        .or_else(|| from_grid(width, &|input| input % width))
        .or_else(|| narrow(&by_gaps(angles)?, angles))
        .or_else(|| {
            [0.0, PI]
                .into_iter()
                .filter_map(|seam| narrow(&by_turns(angles, seam), angles))
                .min_by_key(|it| it.elevations.len())
        })
        .unwrap_or_else(|| even_grid(angles))
}

fn median(values: &[f32]) -> f32 {
    crate::quantile(values.iter().copied(), 0.5).unwrap_or(0.0)
}

/// The beams that `ids` describe, unless they are so wide that they cannot be beams.
fn narrow(ids: &[u16], angles: &Angles) -> Option<Beams> {
    let count = ids.iter().max().map(|&last| usize::from(last) + 1).filter(|&count| count <= MOST_BEAMS)?;
    // Each beam's size, and the elevations of its first point and of every so many after that.
    let (mut sizes, mut samples) = (vec![0usize; count], vec![Vec::new(); count]);
    let skipped = (ids.len() / count / 200).next_power_of_two() - 1;
    for (&id, &elevation) in ids.iter().zip(&angles.elevations) {
        if sizes[usize::from(id)] & skipped == 0 {
            samples[usize::from(id)].push(elevation);
        }
        sizes[usize::from(id)] += 1;
    }
    let present = samples.iter_mut().enumerate().filter(|(_, sample)| !sample.is_empty());
    let mut beams: Vec<(f32, usize)> = present.map(|(id, sample)| (median(sample), id)).collect();
    beams.sort_by(|a, b| b.0.total_cmp(&a.0));
    let stray = |&(centre, id): &(f32, usize)| samples[id].iter().map(move |angle| (angle - centre).abs());
    let spacing = (beams[0].0 - beams[beams.len() - 1].0) / beams.len() as f32;
    if median(&beams.iter().flat_map(stray).collect::<Vec<_>>()) > spacing.clamp(1e-3, 0.02) {
        return None;
    }
    let mut row_of = vec![0; count];
    beams.iter().enumerate().for_each(|(row, &(_, id))| row_of[id] = row as u16);
    let fullest = (0..count).max_by_key(|&id| sizes[id])? as u16;
    Some(Beams {
        elevations: beams.iter().map(|beam| beam.0).collect(),
        rows: ids.iter().map(|&id| row_of[usize::from(id)]).collect(),
        azimuth_step: usual_step(
            ids.iter().zip(&angles.azimuths).filter(|it| *it.0 == fullest).map(|it| *it.1).collect(),
        )?,
    })
}

/// The mean gap between azimuths, leaving out those across missing rays and within double returns.
fn usual_step(mut azimuths: Vec<f32>) -> Option<f32> {
    azimuths.sort_unstable_by(f32::total_cmp);
    let mut gaps: Vec<f32> = azimuths.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 2e-4).collect();
    let middle = median(&gaps);
    gaps.retain(|gap| (0.5 * middle..1.5 * middle).contains(gap));
    (!gaps.is_empty()).then(|| gaps.iter().sum::<f32>() / gaps.len() as f32)
}

/// Groups elevations that empty bands separate, if no group is wider than a beam.
fn by_gaps(angles: &Angles) -> Option<Vec<u16>> {
    const BIN: f32 = 5e-4;
    const WIDEST_BINS: usize = 12;
    let [low, high] = angles.elevation_span();
    let bin = |angle: f32| ((angle - low) / BIN) as usize;
    let mut counts = vec![0; bin(high) + 1];
    angles.elevations.iter().for_each(|&angle| counts[bin(angle)] += 1);
    // Very near points stray between the beams.
    let floor = counts.iter().max()? / 50;
    let (mut centres, mut start) = (Vec::new(), 0);
    for run in counts.chunk_by(|a, b| (*a > floor) == (*b > floor)) {
        if run[0] > floor {
            centres.push((run.len() <= WIDEST_BINS).then_some(start + run.len() / 2)?);
        }
        start += run.len();
    }
    let nearest = |at: usize| (0..centres.len()).min_by_key(|&beam| centres[beam].abs_diff(at)).unwrap_or(0) as u16;
    let is_plausible = centres.len() <= MOST_BEAMS.min(angles.elevations.len() / 20);
    let beam_of: Vec<u16> = (0..counts.len()).map(nearest).collect();
    is_plausible.then(|| angles.elevations.iter().map(|&angle| beam_of[bin(angle)]).collect())
}

/// Starts a new beam whenever the azimuth has come round to `seam` again.
fn by_turns(angles: &Angles, seam: f32) -> Vec<u16> {
    let rising = angles.azimuths.windows(2).filter(|pair| pair[1] > pair[0]).count() * 2 > angles.azimuths.len();
    let (mut beam, mut reached) = (0u16, 0.0);
    let beam_of = |&azimuth: &f32| {
        let turned = if rising { azimuth - seam } else { seam - azimuth };
        let turned = if turned < 0.0 { turned + TAU } else { turned };
        // Near points jitter back across the seam just after it.
        if reached < 0.1 && turned > TAU - 0.1 {
            return beam;
        }
        beam = beam.saturating_add(u16::from(turned < reached - 1.0));
        reached = turned;
        beam
    };
    angles.azimuths.iter().map(beam_of).collect()
}

/// Square pixels, about one for each point where there are points.
fn even_grid(angles: &Angles) -> Beams {
    let [low, high] = angles.elevation_span();
    let mut sectors = [false; 65];
    angles.azimuths.iter().for_each(|azimuth| sectors[((azimuth + PI) / TAU * 64.0) as usize] = true);
    let across = sectors.iter().filter(|&&seen| seen).count() as f32 / 64.0 * TAU;
    let step = ((high - low) * across / angles.azimuths.len().max(1) as f32).sqrt();
    let step = step.max((high - low) / MOST_BEAMS as f32).max(1e-3);
    let row = |angle: f32| ((high - angle) / step + 0.5) as u16;
    Beams {
        elevations: (0..=row(low)).map(|row| high - f32::from(row) * step).collect(),
        rows: angles.elevations.iter().map(|&angle| row(angle)).collect(),
        azimuth_step: step,
    }
}
