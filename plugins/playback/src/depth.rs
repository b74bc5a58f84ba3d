//! A plausibility check of the unit of depth images.

use fossor_core::sensing::DepthFrame;

/// Where the median of a depth camera's image is expected.
pub(crate) const PLAUSIBLE_M: std::ops::Range<f32> = 0.35..7.0;

/// A warning if the frame's depths suggest the wrong unit.
pub(crate) fn unit_warning(name: &str, frame: &DepthFrame, units_per_m: f64) -> Option<String> {
    let median = fossor_core::quantile(frame.depths.iter().step_by(7).copied().filter(|&depth| depth > 0.0), 0.5)?;
    (!PLAUSIBLE_M.contains(&median)).then(|| {
        format!(
            "`{name}`: at {units_per_m} units a metre the median depth is {median:.3} m, which is implausible; \
             set the unit with `--set source.depth_units_per_m=`"
        )
    })
}
