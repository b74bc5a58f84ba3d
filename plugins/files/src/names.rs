//! Help with misspelt names.

use crate::Error;

/// A name is offered for one that differs from it in at most this fraction of its letters.
const MAX_TYPO_FRACTION: f64 = 0.4;

/// The valid name that was probably meant: a near spelling, or one that begins or ends with the other.
pub fn nearest_name<'a>(name: &str, valid: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = name.chars().take(64).collect::<String>().to_lowercase();
    let is_part = |part: &str, whole: &str| part.len() > 1 && (whole.starts_with(part) || whole.ends_with(part));
    let mut nearest = None;
    for candidate in valid {
        let other = candidate.to_lowercase();
        let spelling = strsim::normalized_damerau_levenshtein(&typed, &other);
        let similarity = spelling + strsim::jaro_winkler(&typed, &other);
        let is_near = spelling >= 1.0 - MAX_TYPO_FRACTION || is_part(&typed, &other) || is_part(&other, &typed);
        if is_near && nearest.is_none_or(|(best, _)| similarity >= best) {
            nearest = Some((similarity, candidate));
        }
    }
    nearest.map(|(_, name)| name)
}

/// The error for a name that is none of `valid`. It lists them, and offers one that is near.
pub fn unknown_name(what: &str, name: &str, valid: impl IntoIterator<Item = impl AsRef<str>>) -> Error {
    let valid: Vec<String> = valid.into_iter().map(|name| name.as_ref().to_owned()).collect();
    advise(what, name, &valid)
}

fn advise(what: &str, name: &str, valid: &[String]) -> Error {
    let typed: String = name.chars().take(64).collect();
    let advice = match nearest_name(name, valid.iter().map(String::as_str)) {
        None if valid.is_empty() => "; there are none here".to_owned(),
        None => format!(". Valid: {}", valid.join(", ")),
        Some(only) if valid.len() == 1 => format!("; did you mean `{only}`?"),
        Some(nearest) => format!("; did you mean `{nearest}`? Valid: {}", valid.join(", ")),
    };
    Error::input(format!("unknown {what} `{typed}`{advice}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_name_is_offered() {
        let message = unknown_name("field", "pipline", ["source", "pipeline", "expect"]).to_string();
        assert!(message.starts_with("unknown field `pipline`; did you mean `pipeline`?"), "{message}");
    }

    #[test]
    fn a_name_that_is_like_none_gets_only_the_list() {
        let message = unknown_name("sensor", "realsense-d435", ["kinect", "single-edge"]).to_string();
        assert_eq!(message, "unknown sensor `realsense-d435`. Valid: kinect, single-edge");
    }
}
