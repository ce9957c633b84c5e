//! Hides the credentials of object stores in text that others wrote.

/// A store's error can quote the request that it refused, credentials included.
pub(crate) fn without_secrets(text: &str) -> String {
    let is_secret = |name: &str| {
        ["AWS_", "AZURE_", "GOOGLE_"].iter().any(|store| name.starts_with(store))
            && ["SECRET", "KEY", "TOKEN"].iter().any(|word| name.contains(word))
    };
    let variables = std::env::vars_os()
        .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)));
    let secrets = variables.filter(|(name, value)| is_secret(name) && value.len() >= 8);
    // What follows the message of an XML error is the request, perhaps in hex.
    let text = text.split_inclusive("</Message>").next().unwrap_or(text);
    secrets.fold(text.to_owned(), |text, (name, value)| text.replace(&value, &format!("[{name}]")))
}
