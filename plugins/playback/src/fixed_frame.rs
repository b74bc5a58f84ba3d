//! Takes scans that are stored in a fixed frame back into their sensor's, where algorithms expect them.

use crate::{Content, Item, Items};
use fossor_core::prelude::*;
use std::sync::Arc;

/// The same items, with each scan that follows a [`Content::Viewpoint`] as its sensor saw it.
pub(crate) fn in_sensor_frames(items: Items) -> Items {
    let mut viewpoint = None;
    Box::new(items.map(move |mut item| {
        match &mut item {
            Ok(Item { content: Content::Viewpoint(pose), .. }) => viewpoint = Some(*pose),
            Ok(Item { content: Content::Reading { reading: Reading::Scan(scan), .. }, .. }) => {
                if let Some(fixed_from_sensor) = viewpoint.take() {
                    *scan = Arc::new(Scan::new(seen_from(&fixed_from_sensor, scan.cloud())));
                }
            }
            _ => {}
        }
        item
    }))
}

/// A cloud of a fixed frame in the frame of its sensor.
pub(crate) fn seen_from(fixed_from_sensor: &Pose, cloud: &Cloud) -> Cloud {
    let mut seen = cloud.clone();
    let sensor_from_cloud = fixed_from_sensor.inv_mul(&std::mem::take(&mut seen.origin).into());
    for point in &mut seen.points {
        *point = fossor_core::geometry::transform(&sensor_from_cloud, point);
    }
    seen
}
