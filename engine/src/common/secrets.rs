//! Hides the credentials of object stores in text that others wrote.

use std::sync::Mutex;

use crate::common::runtime::locked;

/// Shorter values would match by chance.
const MIN_BYTES: usize = 8;

/// Credentials that came from somewhere other than the environment.
static REMEMBERED: Mutex<Vec<String>> = Mutex::new(Vec::new());

pub(crate) fn remember(secret: &str) {
    let mut known = locked(&REMEMBERED);
    if secret.len() >= MIN_BYTES && !known.iter().any(|own| own == secret) {
        known.push(secret.to_owned());
    }
}

/// A store's error can quote the request that it refused, credentials included.
pub(crate) fn without_secrets(text: &str) -> String {
    let is_secret = |name: &str| {
        ["AWS_", "AZURE_", "GOOGLE_"].iter().any(|store| name.starts_with(store))
            && ["SECRET", "KEY", "TOKEN"].iter().any(|word| name.contains(word))
    };
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let secrets = variables.filter(|(name, value)| is_secret(name) && value.len() >= MIN_BYTES);
    // What follows the message of an XML error is the request, perhaps in hex.
    let text = text.split_inclusive("</Message>").next().unwrap_or(text);
    let text =
        locked(&REMEMBERED).iter().fold(text.to_owned(), |text, own| text.replace(own, "***"));
    secrets.fold(text, |text, (name, value)| text.replace(&value, &format!("[{name}]")))
}
