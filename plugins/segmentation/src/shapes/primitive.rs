//! Planes, cylinders and spheres: from two or three points with normals, and by least squares.

use crate::PlaneFrame;
use crate::surface::Node;
use fossor_core::objects::Class;
use fossor_core::prelude::*;
use nalgebra::{Matrix5, Vector5};

/// An unbounded surface.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Primitive {
    /// A plane.
    Plane(PlaneFrame),
    /// A circular cylinder.
    Cylinder {
        /// A point on its axis.
        centre: Point,
        /// A unit vector.
        axis: Point,
        /// In metres.
        radius: f32,
    },
    /// A sphere.
    Sphere {
        /// Its centre.
        centre: Point,
        /// In metres.
        radius: f32,
    },
}

impl Primitive {
    /// The class of its points in `labels/`.
    pub fn class(&self) -> Class {
        match self {
            Self::Plane(_) => Class::Plane,
            Self::Cylinder { .. } => Class::Cylinder,
            Self::Sphere { .. } => Class::Sphere,
        }
    }

    /// The radius, unless it is a plane.
    pub fn radius(&self) -> Option<f32> {
        match *self {
            Self::Plane(_) => None,
            Self::Cylinder { radius, .. } | Self::Sphere { radius, .. } => Some(radius),
        }
    }

    /// How far outside it a point lies.
    #[inline]
    pub fn distance(&self, point: &Point) -> f32 {
        self.distance_and_normal(point).0
    }

    #[inline]
    fn distance_and_normal(&self, point: &Point) -> (f32, Point) {
        let (outward, radius) = match *self {
            Self::Plane(frame) => return (frame.height(point), frame.normal),
            Self::Cylinder { centre, axis, radius } => (point - centre - axis * axis.dot(&(point - centre)), radius),
            Self::Sphere { centre, radius } => (point - centre, radius),
        };
        let length = outward.norm();
        (length - radius, outward / length.max(1e-9))
    }

    /// Whether a node lies within `sigmas` standard deviations, with a normal that agrees. Inside and outside count alike.
    #[inline]
    pub(super) fn is_inlier(&self, node: &Node, sigmas: f32, min_cosine: f32) -> bool {
        let (distance, normal) = self.distance_and_normal(&node.point);
        distance.abs() <= sigmas * node.sigma && normal.dot(&node.normal).abs() >= min_cosine
    }

    /// The plane through three nodes, and the cylinder and sphere on the normals of the first two.
    pub(super) fn proposed([a, b, c]: [&Node; 3]) -> impl Iterator<Item = Self> + use<> {
        let curved = a.normal.cross(&b.normal).try_normalize(1e-3).map(|axis| {
            // Where the two normal lines come closest.
            let cosine = a.normal.dot(&b.normal);
            let gap = b.point - a.point;
            let [from_a, from_b] = [a.normal.dot(&gap), b.normal.dot(&gap)];
            let [s, t] = [from_a - cosine * from_b, cosine * from_a - from_b].map(|it| it / (1.0 - cosine * cosine));
            let centre = (a.point + a.normal * s + b.point + b.normal * t) / 2.0;
            let sphere = Self::Sphere { centre, radius: ((a.point - centre).norm() + (b.point - centre).norm()) / 2.0 };
            [Self::Cylinder { centre, axis, radius: (s.abs() + t.abs()) / 2.0 }, sphere]
        });
        PlaneFrame::through([a.point, b.point, c.point])
            .map(Self::Plane)
            .into_iter()
            .chain(curved.into_iter().flatten())
    }

    /// The primitive of the same kind that fits `points` best, by Gauss-Newton from this one.
    pub(super) fn refined(mut self, points: &[Point]) -> Self {
        for _ in 0..5 {
            let (centre, axis, radius) = match self {
                Self::Plane(_) => {
                    return PlaneFrame::fit(points.iter().copied()).map_or(self, |(frame, _)| Self::Plane(frame));
                }
                Self::Cylinder { centre, axis, radius } => (centre, Some(axis), radius),
                Self::Sphere { centre, radius } => (centre, None, radius),
            };
            let frame = PlaneFrame::new(Point::zeros(), axis.unwrap_or(Point::z()));
            let mut hessian = Matrix5::<f64>::identity() * 1e-9;
            let mut gradient = Vector5::<f64>::zeros();
            for point in points {
                let (distance, normal) = self.distance_and_normal(point);
                let side = frame.project(&normal);
                let along = frame.height(&(point - centre));
                // The radius and two translations; then two tilts of the axis, or a sphere's third translation.
                let rest = if axis.is_some() { side * along } else { [normal.z, 0.0].into() };
                let jacobian = Vector5::new(1.0, side.x, side.y, rest.x, rest.y).cast::<f64>();
                hessian += jacobian * jacobian.transpose();
                gradient += jacobian * f64::from(distance);
            }
            let Some(step) = hessian.cholesky().map(|it| it.solve(&gradient).cast::<f32>()) else { break };
            let centre = centre + frame.lift(&[step[1], step[2]].into());
            let radius = radius + step[0];
            if !(radius > 0.0 && step.norm() < 10.0) {
                break;
            }
            self = match axis {
                Some(axis) => {
                    Self::Cylinder { centre, axis: (axis + frame.lift(&[step[3], step[4]].into())).normalize(), radius }
                }
                None => Self::Sphere { centre: centre + Point::z() * step[3], radius },
            };
        }
        self
    }

    /// Whether two curved primitives are one, as the outside and the inside of a mug are.
    pub(super) fn coincides(&self, other: &Self) -> bool {
        let alike = |a: f32, b: f32, gap: f32| (a - b).abs() < 0.2 * a.max(b) && gap < 0.25 * a.max(b);
        match (*self, *other) {
            (Self::Sphere { centre, radius }, Self::Sphere { centre: at, radius: size }) => {
                alike(radius, size, (centre - at).norm())
            }
            (Self::Cylinder { centre, axis, radius }, Self::Cylinder { centre: at, axis: along, radius: size }) => {
                axis.dot(&along).abs() > 0.98 && alike(radius, size, axis.cross(&(at - centre)).norm())
            }
            _ => false,
        }
    }
}
