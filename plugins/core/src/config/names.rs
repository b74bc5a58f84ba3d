//! Help with misspelt names.

use crate::Error;

/// The error for a name that is none of `valid`, with the nearest that is.
pub fn unknown_name(what: &str, name: &str, valid: impl IntoIterator<Item = impl AsRef<str>>) -> Error {
    let valid: Vec<String> = valid.into_iter().map(|name| name.as_ref().to_owned()).collect();
    let typed: String = name.chars().take(64).collect();
    let likeness = |other: &str| {
        let (typed, other) = (typed.to_lowercase(), other.to_lowercase());
        strsim::normalized_damerau_levenshtein(&typed, &other) + strsim::jaro_winkler(&typed, &other)
    };
    let advice = match valid.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "there are none here".to_owned(),
        Some(only) if valid.len() == 1 => format!("did you mean `{only}`?"),
        Some(nearest) => format!("did you mean `{nearest}`? Valid: {}", valid.join(", ")),
    };
    Error::input(format!("unknown {what} `{typed}`; {advice}"))
}

/// `scan-to-map` as RON writes it: `ScanToMap`.
pub(super) fn identifier(name: &str) -> String {
    let capitalised = |word: &str| {
        let mut letters = word.chars();
        letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).collect::<String>()
    };
    name.split('-').map(capitalised).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_name_is_offered() {
        let message = unknown_name("field", "pipline", ["source", "pipeline", "expect"]).to_string();
        assert!(message.starts_with("unknown field `pipline`; did you mean `pipeline`?"), "{message}");
    }
}
