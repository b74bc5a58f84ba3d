//! `fossor methods`.

use super::{Extension, Status, say};
use crate::FossorPlugins;
use bevy_app::App;
use clap::Args;
use fossor_core::config::{Choice, Method, Registry};
use serde_json::{Value, json};

#[derive(Args)]
pub(super) struct Methods {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print Markdown, as in the manual's reference
    #[arg(long, conflicts_with = "json")]
    markdown: bool,
}

impl Methods {
    pub fn execute(self, extension: Extension) -> anyhow::Result<Status> {
        let mut app = App::new();
        app.add_plugins((FossorPlugins, extension));
        let methods = app.world().resource::<Registry>().methods();
        if self.json {
            say(format_args!("{:#}", methods.map(to_json).collect::<anyhow::Result<Value>>()?))?;
            return Ok(Status::Done);
        }
        if self.markdown {
            say(
                "# Reference\n\nAll that a scene can name, with its settings. `fossor methods --markdown` writes this page.",
            )?;
        }
        let mut stage = "";
        for choice in methods {
            if stage != choice.stage() {
                stage = choice.stage();
                say(if self.markdown { format!("\n## {stage}") } else { format!("{stage}:") })?;
            }
            let Method { name, about, .. } = choice.method();
            let settings = settings_of(choice)?;
            if self.markdown {
                say(format_args!("\n**`{name}`**: {about}{}", if settings.is_empty() { "" } else { "\n" }))?;
            } else {
                say(format_args!("  {name}: {about}"))?;
            }
            for (default, about) in settings {
                say(if self.markdown {
                    format!("- `{default}`: {about}")
                } else {
                    format!("      {default:<32} {about}")
                })?;
            }
        }
        Ok(Status::Done)
    }
}

/// Each setting with its default, and its description.
fn settings_of(choice: &Choice) -> anyhow::Result<Vec<(String, &'static str)>> {
    let defaults = choice.settings()?;
    let described = |&(name, about): &(&str, &'static str)| match &defaults[name] {
        Value::Null => (format!("{name} = None"), about.trim()),
        default => (format!("{name} = {default}"), about.trim()),
    };
    Ok(choice.docs().iter().map(described).collect())
}

fn to_json(choice: &Choice) -> anyhow::Result<Value> {
    let method = choice.method();
    // An expectation takes its values by position, and has no named settings.
    let settings = Some(choice.settings()?).filter(Value::is_object).unwrap_or(json!({}));
    let needs: Vec<String> = method.needs.iter().map(ToString::to_string).collect();
    Ok(
        json!({"stage": choice.stage(), "name": method.name, "settings": settings, "about": method.about, "needs": needs}),
    )
}
