//! How well two patches agree at a pose, and how firmly that fixes it.

use crate::patch::{Patch, Target};
use fossor_core::geometry::transform;
use fossor_core::prelude::*;
use fossor_graph::floored;
use nalgebra::{Matrix6, Vector6};

/// A piece agrees with a surface within so many spacings, plus this share of its range.
const TOLERANCE: f32 = 0.25;
const TOLERANCE_BY_RANGE: f32 = 0.005;
/// Neighbouring pieces err together, so however many agree, they count as this many.
const INDEPENDENT_PIECES: f64 = 100.0;
/// No registration is trusted to less than so many spacings.
const LEAST_SIGMA: f64 = 0.03;
/// A direction is fixed if so many pieces, and such a share of all, face it.
const LEAST_FACING: usize = 5;
const LEAST_FACING_SHARE: f64 = 0.015;

/// A piece's position and normal.
type Piece = (Point, Point);

pub(crate) struct Fit {
    /// The pieces of the source that lie on the target's surfaces.
    agreeing: Vec<Piece>,
    /// Their share of all.
    pub overlap: f32,
    /// Of the pieces that lie where the target has a surface, the share that are off it.
    pub conflict: f32,
    /// How many those are.
    pub conflicts: usize,
    /// The root mean square distance of all those pieces from the surface.
    pub distance_m: f32,
    /// The same of the agreeing ones.
    noise_m: f64,
}

impl Fit {
    pub fn of(target: &Target, source: &Patch, target_from_source: &Pose) -> Self {
        let (spacing_m, turn) = (target.patch.spacing_m, target_from_source.rotation.cast::<f32>());
        let (mut agreeing, mut conflicts, mut squares) = (Vec::new(), 0, [0.0f32; 2]);
        for (point, own) in source.points.iter().zip(&source.normals) {
            let (moved, normal) = (transform(target_from_source, point), turn * own);
            let alike = target.partner(&moved, &normal, 1.5 * spacing_m);
            let Some(found) = alike.or_else(|| Some(target.tree.nearest(&moved, 4.0 * spacing_m)?.index)) else {
                continue;
            };
            let (offset, theirs) = (moved - target.patch.points[found], target.patch.normals[found]);
            let off = offset.dot(&if alike.is_some() { (theirs + normal).normalize() } else { theirs }).abs();
            let is_near = off < TOLERANCE * spacing_m + TOLERANCE_BY_RANGE * point.norm();
            // Beyond the target's rim, or on the far side of its wall, a piece contradicts nothing.
            let is_over_it =
                offset.norm_squared() - off * off < (0.7 * spacing_m).powi(2) && theirs.dot(&normal) > -0.5;
            if is_near && alike.is_some() {
                agreeing.push((*point, *own));
                squares[0] += off * off;
            } else if !is_near && is_over_it && (alike.is_some() || off > spacing_m) {
                conflicts += 1;
                squares[1] += off * off;
            }
        }
        let judged = (agreeing.len() + conflicts).max(1) as f32;
        Self {
            overlap: agreeing.len() as f32 / source.points.len().max(1) as f32,
            conflict: conflicts as f32 / judged,
            conflicts,
            distance_m: ((squares[0] + squares[1]) / judged).sqrt(),
            noise_m: f64::from(squares[0] / agreeing.len().max(1) as f32).sqrt(),
            agreeing,
        }
    }

    /// The information of the pose, in the source's axes. `None` if the agreeing pieces leave a direction open.
    pub fn information(&self, source: &Patch) -> Option<Matrix6<f64>> {
        open_direction(&self.agreeing, source.is_planar).is_none().then(|| self.partial_information(source))
    }

    /// The same in any case, with none along the most open direction.
    pub fn partial_information(&self, source: &Patch) -> Matrix6<f64> {
        let (spacing_m, reach_m) = (f64::from(source.spacing_m), f64::from(source.reach_m()));
        let share = (INDEPENDENT_PIECES / self.agreeing.len() as f64).min(1.0);
        let mut information = hessian(&self.agreeing, 1.0) * (share / self.noise_m.max(0.05 * spacing_m).powi(2));
        if let Some(mut open) = open_direction(&self.agreeing, source.is_planar) {
            open.fixed_rows_mut::<3>(3).unscale_mut(reach_m);
            let pull = information * open;
            information -= pull * pull.transpose() / pull.dot(&open).max(1e-12);
        }
        if source.is_planar {
            (2..5).for_each(|axis| information[(axis, axis)] = 1e4);
        }
        floored(&information, LEAST_SIGMA * spacing_m, LEAST_SIGMA * spacing_m / reach_m)
    }
}

/// How far a piece moves along its normal by each axis of motion, with rotations divided by `reach_m`.
fn row((point, normal): &Piece, reach_m: f32) -> Vector6<f64> {
    let turn = point.cross(normal) / reach_m;
    Vector6::new(normal.x, normal.y, normal.z, turn.x, turn.y, turn.z).cast()
}

fn hessian(pieces: &[Piece], reach_m: f32) -> Matrix6<f64> {
    pieces.iter().map(|piece| row(piece, reach_m)).map(|row| row * row.transpose()).sum()
}

/// A unit motion, with its rotation times the pieces' reach, that too few of them face.
///
/// The noise of many normals adds up to as much information as a door frame gives, so pieces are counted.
pub(crate) fn open_direction(pieces: &[Piece], is_planar: bool) -> Option<Vector6<f64>> {
    let reach_m = (pieces.iter().map(|(point, _)| point.norm()).sum::<f32>() / pieces.len().max(1) as f32).max(1e-3);
    let mut hessian = hessian(pieces, reach_m);
    if is_planar {
        (2..5).for_each(|axis| hessian[(axis, axis)] = 1e3 * (1.0 + pieces.len() as f64));
    }
    let Some(eigen) = hessian.try_symmetric_eigen(1e-9, 100) else { return Some(Vector6::x()) };
    let needed = LEAST_FACING.max((pieces.len() as f64 * LEAST_FACING_SHARE) as usize);
    let is_open = |motion: &Vector6<f64>| {
        let (shift, turn) =
            (motion.xyz().cast::<f32>(), motion.fixed_rows::<3>(3).into_owned().cast::<f32>() / reach_m);
        let faces = |(point, normal): &&Piece| {
            let path = shift + turn.cross(point);
            path.dot(normal).abs() > 0.5 * path.norm()
        };
        !(is_planar && motion.fixed_rows::<3>(2).norm() > 0.5) && pieces.iter().filter(faces).nth(needed - 1).is_none()
    };
    eigen.eigenvectors.column_iter().map(|motion| motion.into_owned()).find(is_open)
}
