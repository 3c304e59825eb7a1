//! The paths that code names. They are found in its tokens, so macros hide none.

use proc_macro2::{Delimiter, Spacing, TokenStream, TokenTree};
use syn::{ItemUse, UseTree, Visibility};

/// The name of a `use` that ends in `*`.
pub const GLOB: &str = "*";

/// One leaf of a `use`.
pub struct Use {
    pub name: String,
    pub path: Vec<String>,
    pub is_public: bool,
}

#[derive(Default)]
pub struct Mentions {
    /// Those in functions too.
    pub uses: Vec<Use>,
    pub paths: Vec<Vec<String>>,
}

fn is_mark(token: Option<&TokenTree>, mark: char) -> bool {
    matches!(token, Some(TokenTree::Punct(it)) if it.as_char() == mark)
}

fn starts_with_colons(tokens: &[TokenTree]) -> bool {
    let is_joined = matches!(tokens, [TokenTree::Punct(it), ..] if it.spacing() == Spacing::Joint);
    is_joined && is_mark(tokens.first(), ':') && is_mark(tokens.get(1), ':')
}

impl Mentions {
    pub fn add_use(&mut self, item: &ItemUse) {
        if item.leading_colon.is_none() {
            self.add_tree(&item.tree, &[], !matches!(item.vis, Visibility::Inherited));
        }
    }

    fn add_tree(&mut self, tree: &UseTree, start: &[String], is_public: bool) {
        let with = |last: &syn::Ident| {
            let is_start = last == "self" && !start.is_empty();
            start.iter().cloned().chain((!is_start).then(|| last.to_string())).collect::<Vec<_>>()
        };
        let (name, path) = match tree {
            UseTree::Path(it) => return self.add_tree(&it.tree, &with(&it.ident), is_public),
            UseTree::Group(it) => {
                return it.items.iter().for_each(|tree| self.add_tree(tree, start, is_public));
            }
            UseTree::Name(it) => (with(&it.ident).pop().unwrap_or_default(), with(&it.ident)),
            UseTree::Rename(it) => (it.rename.to_string(), with(&it.ident)),
            UseTree::Glob(_) => (GLOB.to_owned(), start.to_vec()),
        };
        self.uses.push(Use { name, path, is_public });
    }

    pub fn add_code(&mut self, code: TokenStream) {
        let tokens: Vec<_> = code.into_iter().collect();
        let mut rest = tokens.as_slice();
        while !rest.is_empty() {
            rest = &rest[self.add_first(rest)..];
        }
    }

    /// Returns how many tokens it has taken.
    fn add_first(&mut self, tokens: &[TokenTree]) -> usize {
        match tokens {
            [TokenTree::Group(group), ..] => self.add_code(group.stream()),
            [TokenTree::Ident(word), ..] if word == "use" => {
                let length =
                    tokens.iter().position(|it| is_mark(Some(it), ';')).map_or(1, |it| it + 1);
                if let Ok(item) = syn::parse2(tokens[..length].iter().cloned().collect()) {
                    self.add_use(&item);
                    return length;
                }
            }
            // A function's own name, a range's dots, a field or method, and a type's item.
            [TokenTree::Ident(word), TokenTree::Ident(_), ..] if word == "fn" => return 2,
            [first, second, ..] if is_mark(Some(first), '.') && is_mark(Some(second), '.') => {
                return 2;
            }
            [first, TokenTree::Ident(_), ..] if is_mark(Some(first), '.') => return 2,
            [_, _, TokenTree::Ident(_), ..] if starts_with_colons(tokens) => return 3,
            [TokenTree::Ident(_), ..] => return self.add_path(tokens),
            _ => {}
        }
        1
    }

    fn add_path(&mut self, tokens: &[TokenTree]) -> usize {
        let (mut path, mut rest) = (vec![tokens[0].to_string()], &tokens[1..]);
        while let (true, Some(TokenTree::Ident(next))) = (starts_with_colons(rest), rest.get(2)) {
            path.push(next.to_string());
            rest = &rest[3..];
        }
        let is_called = starts_with_colons(rest)
            || is_mark(rest.first(), '!')
            || matches!(rest, [TokenTree::Group(it), ..] if it.delimiter() == Delimiter::Parenthesis);
        // Any other lone word in lower case is a variable or a keyword.
        if path.len() > 1 || is_called || path[0].starts_with(char::is_uppercase) {
            self.paths.push(path);
        }
        tokens.len() - rest.len()
    }
}
