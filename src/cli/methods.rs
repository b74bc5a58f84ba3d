//! `fossor methods`.

use super::{Extension, Status, say};
use crate::FossorPlugins;
use bevy_app::App;
use clap::Args;
use fossor_core::config::{Choice, Registry};
use serde_json::{Value, json};

#[derive(Args)]
pub(super) struct Methods {
    /// Print JSON
    #[arg(long)]
    json: bool,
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
        let mut stage = "";
        for choice in methods {
            if std::mem::replace(&mut stage, choice.stage()) != stage {
                say(format_args!("{stage}:"))?;
            }
            say(format_args!("  {}: {}", choice.method().name, choice.method().about))?;
            let defaults = choice.settings()?;
            for (name, about) in choice.docs() {
                let default = if defaults[name].is_null() { "None".to_owned() } else { defaults[name].to_string() };
                say(format_args!("      {:<32} {}", format!("{name} = {default}"), about.trim()))?;
            }
        }
        Ok(Status::Done)
    }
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
