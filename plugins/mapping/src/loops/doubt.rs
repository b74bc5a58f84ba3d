//! How far the newest keyframe may be from where it seems, as seen from each older one.
//!
//! Errors are summed along the most certain way through the graph. That overstates them where there
//! are several ways, but takes no factorisation, and it lets a bias add up as a bias does: in
//! proportion to the distance, and with heading and position in step.

use crate::{Atlas, Drift, LinkKind};
use fossor_core::Pose;
use fossor_core::geometry::BestFirstSearch;
use fossor_graph::{adjoint, difference};
use nalgebra::{Matrix3, Matrix6, Matrix6x5, Vector3};

/// Real errors have longer tails than the links' weights say, so their deviations count this much more.
const CAUTION: f64 = 2.0;

/// The covariance of a keyframe's pose against another's, in its own axes.
#[derive(Clone, Copy, Debug)]
pub struct Doubt(Matrix6<f64>);

impl Doubt {
    /// The standard deviation of the position.
    pub fn sigma_m(&self) -> f64 {
        self.0.fixed_view::<3, 3>(0, 0).trace().sqrt()
    }

    /// If the keyframe lay within about `radius_m` of `place`, which is in its own frame: how many
    /// squared deviations that would take, and the correction of its pose.
    pub fn towards(&self, place: &Vector3<f64>, radius_m: f64) -> (f64, Pose) {
        let spread = self.0.fixed_view::<3, 3>(0, 0) + Matrix3::identity() * radius_m.powi(2);
        let pull = spread.try_inverse().unwrap_or_default() * place;
        let motion = self.0.fixed_columns::<3>(0) * pull;
        (place.dot(&pull), Pose::new(motion.xyz(), motion.fixed_rows::<3>(3).into()))
    }

    /// The squared deviations between where the keyframe seems to be and where a registration puts it.
    pub(super) fn surprise(&self, seeming: &Pose, found: &Pose, spacing_m: f64) -> f64 {
        // A turn about a far point moves along an arc, of which the covariance knows only the tangent.
        let (shift, turn) = (spacing_m + 0.1 * self.sigma_m(), 0.01f64);
        let slack = Matrix6::from_diagonal(&[shift, shift, shift, turn, turn, turn].map(|it| it * it).into());
        let error = difference(seeming, found);
        (self.0 + slack).cholesky().map_or(0.0, |factor| error.dot(&factor.solve(&error)))
    }
}

/// The covariances of the links, which are inverted once.
#[derive(Default)]
pub(super) struct Doubts(Vec<([usize; 2], Matrix6<f64>)>);

impl Doubts {
    /// The doubt of `query` from every keyframe. `None` where only a loss of track, or nothing, leads there.
    pub fn of(&mut self, atlas: &Atlas, query: usize, drift: &Drift, scale: f64) -> Vec<Option<Doubt>> {
        let (links, count) = (atlas.links(), atlas.keyframes().len());
        // The newest links may still change.
        let settled =
            self.0.iter().zip(links).take_while(|((keyframes, _), link)| *keyframes == link.keyframes).count();
        self.0.truncate(settled.saturating_sub(8));
        let invert = |it: &Matrix6<f64>| it.try_inverse().unwrap_or_else(Matrix6::identity);
        self.0.extend(links[self.0.len()..].iter().map(|link| (link.keyframes, invert(&link.information))));
        let mut incident = vec![Vec::new(); count];
        for (index, link) in links.iter().enumerate().filter(|(_, link)| link.kind != LinkKind::Break) {
            link.keyframes.iter().for_each(|&keyframe| incident[keyframe].push(index));
        }

        let mut sums: Vec<Option<(Matrix6<f64>, Matrix6x5<f64>)>> = vec![None; count];
        let mut via_link: Vec<Option<usize>> = vec![None; count];
        let mut search = BestFirstSearch::<f64>::default();
        search.begin(query);
        while let Some((keyframe, length)) = search.settle_next() {
            sums[keyframe] = Some(via_link[keyframe].map_or_else(Default::default, |index| {
                let (link, [a, b]) = (&links[index], links[index].keyframes);
                let (random, bias) = sums[a + b - keyframe].unwrap_or_default();
                let carry = adjoint(&atlas.relative([query, b]));
                let is_biased = link.kind == LinkKind::Odometry && b >= atlas.stored();
                let sign = f64::from(u8::from(is_biased)) * if keyframe == a { 1.0 } else { -1.0 };
                (
                    random + carry * self.0[index].1 * carry.transpose(),
                    bias + carry * drift.bias_of(&link.a_from_b) * sign,
                )
            }));
            for &index in &incident[keyframe] {
                let (other, covariance) = (links[index].keyframes.iter().sum::<usize>() - keyframe, &self.0[index].1);
                let variance = covariance.fixed_view::<3, 3>(0, 0).trace() + 100.0 * covariance.m66;
                if search.relax(other, keyframe, length + variance.abs(), || 0.0) {
                    via_link[other] = Some(index);
                }
            }
        }
        let doubt = |(random, bias): (Matrix6<f64>, Matrix6x5<f64>)| random * CAUTION.powi(2) + bias * bias.transpose();
        sums.into_iter().map(|sums| sums.map(|sums| Doubt(doubt(sums) * scale.powi(2)))).collect()
    }
}
