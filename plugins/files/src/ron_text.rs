//! RON text, and pieces of it that are parsed later, once plugins have registered their types.

use crate::{Error, Place, Result, unknown_name};
use ron::error::SpannedError;
use ron::extensions::Extensions;
use ron::ser::PrettyConfig;
use ron::value::RawValue;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::cell::RefCell;

/// How deep brackets may nest, in the parser's own count of about two a bracket.
const MAX_NESTING: usize = 64;

/// A RON value that is still text. It remembers where it stood, for errors.
#[derive(Clone, Debug)]
pub struct Fragment {
    text: String,
    place: Option<Place>,
}

/// The text being parsed. Serde hands a [`Fragment`] only a slice of it, whose address says where.
struct Document {
    address: usize,
    line_starts: Vec<usize>,
    text: String,
    place: Place,
}

thread_local! {
    static DOCUMENT: RefCell<Option<Document>> = const { RefCell::new(None) };
}

impl Document {
    fn new(text: &str, place: Place) -> Self {
        let line_starts = [0].into_iter().chain(text.match_indices('\n').map(|(at, _)| at + 1)).collect();
        Self { address: text.as_ptr().addr(), line_starts, text: text.to_owned(), place }
    }

    fn locate(&self, slice: &str) -> Option<Place> {
        let offset = slice.as_ptr().addr().checked_sub(self.address)?;
        let line = self.line_starts.partition_point(|&start| start <= offset);
        let column = self.text.get(self.line_starts[line - 1]..offset)?.chars().count() + 1;
        Some(self.place.advanced(line, column))
    }
}

fn options() -> ron::Options {
    ron::Options::default().with_default_extension(Extensions::IMPLICIT_SOME).with_recursion_limit(MAX_NESTING)
}

/// Parses RON that starts at `place`. Errors give line, column and the nearest valid name.
pub fn parse_ron<T: DeserializeOwned>(text: &str, place: Option<&Place>) -> Result<T> {
    let outer = enter_document(text, place);
    let parsed = options().from_str(text);
    leave_document(outer);
    parsed.map_err(|error| explain(error, place))
}

/// Returns the document that was being parsed before.
fn enter_document(text: &str, place: Option<&Place>) -> Option<Document> {
    DOCUMENT.replace(place.map(|place| Document::new(text, place.clone())))
}

fn leave_document(outer: Option<Document>) {
    DOCUMENT.set(outer);
}

fn explain(SpannedError { code, span }: SpannedError, place: Option<&Place>) -> Error {
    let error = match code {
        ron::Error::NoSuchStructField { expected, found, .. } => unknown_name("field", &found, expected),
        ron::Error::NoSuchEnumVariant { expected, found, .. } => unknown_name("name", &found, expected),
        ron::Error::ExceededRecursionLimit => {
            Error::input(format!("brackets are nested too deeply; the limit is about {}", MAX_NESTING / 2))
        }
        other => Error::input(other),
    };
    error.at(place.map(|place| place.advanced(span.start.line, span.start.col)))
}

/// Writes RON without struct names, breaking lines in the outer `depth` levels only. The value's type is erased, so
/// that the writer is compiled once.
pub fn to_ron(value: &dyn erased_serde::Serialize, depth: usize) -> Result<String> {
    options().to_string_pretty(value, PrettyConfig::new().depth_limit(depth).new_line("\n")).map_err(Error::input)
}

impl Fragment {
    /// A fragment of RON text that is in no file.
    pub fn new(text: impl Into<String>) -> Self {
        Self { text: text.into(), place: None }
    }

    /// A fragment that is just a name, in quotes.
    pub fn named(name: &str) -> Self {
        Self::new(format!("{name:?}"))
    }

    /// The RON text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Where it stood.
    pub fn place(&self) -> Option<Place> {
        self.place.clone()
    }

    /// The string that it is, if it is one.
    pub fn as_string(&self) -> Option<String> {
        options().from_str(&self.text).ok()
    }

    /// Parses it as a `T`.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        parse_ron(&self.text, self.place.as_ref())
    }

    /// Splits `Name(settings)`, `Name` or `"name"` into the name and the bracket, if there is one.
    pub fn split(&self) -> (String, Option<Self>) {
        if let Some(name) = self.as_string() {
            return (name, None);
        }
        let end = self.text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(self.text.len());
        let (name, rest) = self.text.split_at(end);
        let place = self.place.as_ref().map(|place| place.advanced(1, name.chars().count() + 1));
        (name.to_owned(), (!rest.is_empty()).then(|| Self { text: rest.to_owned(), place }))
    }
}

impl<'de> Deserialize<'de> for Fragment {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = <&RawValue>::deserialize(deserializer)?.trim().get_ron();
        let place = DOCUMENT.with_borrow(|document| document.as_ref()?.locate(text));
        Ok(Self { text: text.to_owned(), place })
    }
}

impl Serialize for Fragment {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        RawValue::from_ron(&self.text).map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[derive(Debug, Deserialize)]
    #[serde(deny_unknown_fields)]
    struct Outer {
        inner: Fragment,
    }

    #[test]
    fn an_error_in_a_nested_fragment_has_the_file_s_line_and_column() {
        let text = "(\n  inner: /* é */ (inner: Name(\n    iner: 1)),\n)";
        let outer: Outer = parse_ron(text, Some(&Place::file("a.ron"))).unwrap();
        let inner = outer.inner.parse::<Outer>().unwrap().inner;
        assert_eq!(inner.place().unwrap().to_string(), "a.ron:2:26");
        let (name, bracket) = inner.split();
        assert_eq!(name, "Name");
        let message = bracket.unwrap().parse::<Outer>().unwrap_err().to_string();
        assert_eq!(message, "a.ron:3:5: unknown field `iner`; did you mean `inner`?");
    }

    #[test]
    fn deep_nesting_is_refused() {
        let text = format!("(inner: {})", "[".repeat(100_000));
        assert!(parse_ron::<Outer>(&text, None).unwrap_err().to_string().contains("nested too deeply"));
    }

    proptest! {
        #![proptest_config(fossor_geometry::seeded_cases!(512))]

        #[test]
        fn any_text_parses_or_is_refused_with_a_place(inner in r#"[A-Za-c0-9é(),:"/* \n\[\]]{0,12}"#) {
            match parse_ron::<Outer>(&format!("(inner: {inner})"), Some(&Place::file("a.ron"))) {
                Ok(outer) => prop_assert!(inner.contains(&outer.inner.split().0) || inner.contains('"')),
                Err(error) => prop_assert!(error.to_string().starts_with("a.ron:")),
            }
        }

        #[test]
        fn any_name_survives_quoting(name in "\\PC{0,12}") {
            prop_assert_eq!(Fragment::named(&name).as_string(), Some(name));
        }
    }
}
