//! Typed settings: declaring them, bounding them, and patching them from the command line.

use super::{parse_ron, unknown_name};
use crate::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use std::ops::RangeInclusive;

/// The settings of a method. Declare them with [`settings!`](crate::settings).
///
/// They are patched by way of JSON, so they use neither `flatten` nor `untagged`.
pub trait Settings: Serialize + DeserializeOwned + Default + Clone + Send + Sync + 'static {
    /// Each field's name and description.
    const DOCS: &'static [(&'static str, &'static str)] = &[];

    /// Refuses values that make no sense, by name.
    fn check(&self) -> Result<()> {
        Ok(())
    }
}

/// Declares a settings struct: each field with its description, default and, for numbers, bounds.
///
/// ```
/// fossor_core::settings! {
///     /// Settings of my planner.
///     pub struct MySettings {
///         /// How far to keep from walls.
///         margin_m: f64 = 0.1, 0.0..=2.0;
///         /// Whether to drive backwards.
///         reverse: bool = true;
///     }
/// }
/// use fossor_core::config::patch;
/// assert_eq!(patch(&MySettings::default(), "margin_m", "0.3").unwrap().margin_m, 0.3);
/// assert!(patch(&MySettings::default(), "margin_m", "-1").is_err());
/// ```
#[macro_export]
macro_rules! settings {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident {
            $($(#[doc = $doc:literal])+ $field:ident: $ty:ty = $default:expr $(, $bounds:expr)?;)*
        }
    ) => {
        $(#[$meta])*
        #[derive(Clone, Debug, PartialEq, ::serde::Serialize, ::serde::Deserialize)]
        #[serde(default, deny_unknown_fields)]
        #[non_exhaustive]
        $vis struct $name {
            $($(#[doc = $doc])+ pub $field: $ty,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl $crate::config::Settings for $name {
            const DOCS: &'static [(&'static str, &'static str)] = &[$((stringify!($field), concat!($($doc),+)),)*];

            fn check(&self) -> $crate::Result<()> {
                $($($crate::config::Bounded::check_bounds(&self.$field, stringify!($field), &$bounds)?;)?)*
                Ok(())
            }
        }
    };
}

settings! {
    /// The settings of a method that has none.
    pub struct NoSettings {}
}

/// A setting whose numbers can be held to a range.
pub trait Bounded {
    /// Refuses numbers outside `bounds`, and NaN, naming the setting.
    fn check_bounds(&self, name: &str, bounds: &RangeInclusive<f64>) -> Result<()>;
}

macro_rules! bounded_numbers {
    ($($number:ty as $compared:ty),*) => {$(
        impl Bounded for $number {
            fn check_bounds(&self, name: &str, bounds: &RangeInclusive<f64>) -> Result<()> {
                if (*bounds.start() as $compared..=*bounds.end() as $compared).contains(&(*self as $compared)) {
                    return Ok(());
                }
                let low = bounds.start();
                let high = bounds.end();
                Err(Error::input(format!("`{name}` is {self:?}, but must be between {low} and {high}")))
            }
        }
    )*};
}
// The `f32` nearest to 0.01 is below the `f64` 0.01, so its bounds are rounded as it was.
bounded_numbers!(f32 as f32, f64 as f64, u32 as f64, usize as f64);

impl<T: Bounded> Bounded for Option<T> {
    fn check_bounds(&self, name: &str, bounds: &RangeInclusive<f64>) -> Result<()> {
        self.as_slice().check_bounds(name, bounds)
    }
}

impl<T: Bounded> Bounded for [T] {
    fn check_bounds(&self, name: &str, bounds: &RangeInclusive<f64>) -> Result<()> {
        for value in self {
            value.check_bounds(name, bounds)?;
        }
        Ok(())
    }
}

impl<T: Bounded, const N: usize> Bounded for [T; N] {
    fn check_bounds(&self, name: &str, bounds: &RangeInclusive<f64>) -> Result<()> {
        self.as_slice().check_bounds(name, bounds)
    }
}

impl<T: Bounded> Bounded for Vec<T> {
    fn check_bounds(&self, name: &str, bounds: &RangeInclusive<f64>) -> Result<()> {
        self.as_slice().check_bounds(name, bounds)
    }
}

/// `settings` with the field at a dotted `path` set to `value`, which is RON, JSON or bare text.
pub fn patch<T: Settings>(settings: &T, path: &str, value: &str) -> Result<T> {
    let mut patched = settings.clone();
    try_interpretations(settings, path, value, &mut |tree| {
        patched = T::deserialize(tree)?;
        Ok(())
    })?;
    patched.check()?;
    Ok(patched)
}

/// Offers `accept` the settings with each way to read `value`, until it takes one. Being apart from [`patch`], it is
/// compiled once.
fn try_interpretations(
    settings: &dyn erased_serde::Serialize,
    path: &str,
    value: &str,
    accept: &mut dyn FnMut(&Value) -> serde_json::Result<()>,
) -> Result<()> {
    let mut tree = serde_json::to_value(settings).map_err(Error::input)?;
    let interpretations = [
        serde_json::from_str(value).ok(),
        // RON reads any bare word as a unit, and NaN as null.
        parse_ron::<Value>(value, None).ok().filter(|read| !read.is_null() || value == "None"),
        Some(Value::from(value)),
    ];
    let mut first_error = None;
    for interpretation in interpretations.into_iter().flatten() {
        *field(&mut tree, path)? = interpretation;
        match accept(&tree) {
            Ok(()) => return Ok(()),
            Err(cause) => first_error = first_error.or(Some(cause)),
        }
    }
    let cause = first_error.map(|cause| cause.to_string()).unwrap_or_default();
    Err(Error::input(format!("`{path}` cannot be `{value}`: {cause}")))
}

fn field<'a>(tree: &'a mut Value, path: &str) -> Result<&'a mut Value> {
    path.split('.').try_fold(tree, |node, key| {
        let valid: Vec<String> = match &*node {
            Value::Object(fields) => fields.keys().cloned().collect(),
            Value::Array(items) => (0..items.len()).map(|index| index.to_string()).collect(),
            _ => Vec::new(),
        };
        let child = match node {
            Value::Array(items) => key.parse().ok().and_then(|index: usize| items.get_mut(index)),
            other => other.get_mut(key),
        };
        child.ok_or_else(|| unknown_name("setting", key, valid))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    settings! {
        struct Sample {
            /// A bounded option.
            voxel_m: Option<f64> = Some(1.0), 0.01..=10.0;
            /// Text.
            topic: String = String::new();
            /// A tuple.
            at: [f64; 2] = [0.0; 2], -5.0..=5.0;
        }
    }

    #[test]
    fn values_are_read_as_the_field_s_type() {
        let set = |path, value| patch(&Sample::default(), path, value).unwrap();
        assert_eq!(set("voxel_m", "None").voxel_m, None);
        assert_eq!(set("voxel_m", ".5").voxel_m, Some(0.5));
        assert_eq!(set("topic", "/points").topic, "/points");
        assert_eq!(set("topic", "42").topic, "42");
        assert_eq!(set("at", "(1, 2)").at, [1.0, 2.0]);
        assert_eq!(set("at.1", "3").at, [0.0, 3.0]);
    }

    #[test]
    fn bad_paths_and_values_are_refused_by_name() {
        let refusal = |path, value| patch(&Sample::default(), path, value).unwrap_err().to_string();
        assert!(refusal("voxel", "1").contains("did you mean `voxel_m`?"));
        for value in ["0", "-1", "NaN", "inf", "1e99", "big"] {
            assert!(refusal("voxel_m", value).contains("`voxel_m`"), "{value}");
        }
    }
}
