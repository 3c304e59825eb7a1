//! A crate's modules, and the file that defines what a path names.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::{fs, iter, mem};

use anyhow::{Context, Result};
use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::ext::IdentExt;
use syn::{Expr, ExprLit, Item, ItemMod, Lit};

use crate::mentions::{GLOB, Mentions};

#[derive(Default)]
struct Module {
    file: PathBuf,
    parent: Option<usize>,
    children: HashMap<String, usize>,
    items: HashSet<String>,
    /// What it hands to macros, which may make items of it. One that a macro names by itself, as
    /// the kernel's does `LocalModule`, belongs to no file.
    macro_words: HashSet<String>,
    mentions: Mentions,
}

/// What a path names, by the number of a module.
#[derive(Clone, Copy)]
enum Found {
    Module(usize),
    ItemOf(usize),
    /// In another crate, or in no file.
    Outside,
}

/// One file's use of another.
pub struct Import<'a> {
    pub by: &'a Path,
    pub from: &'a Path,
    pub path: String,
}

/// The root comes first.
pub struct Modules(Vec<Module>);

/// The look-ups that are under way, since `use` lines may lead in a circle.
type Trail<'a> = Vec<(usize, &'a str)>;

impl Modules {
    pub fn read(root: &Path) -> Result<Self> {
        let mut this = Self(Vec::new());
        this.add_file(root, true, None)?;
        Ok(this)
    }

    /// The children of a file that `owns_folder`, such as `mod.rs`, lie beside it.
    fn add_file(&mut self, path: &Path, owns_folder: bool, parent: Option<usize>) -> Result<usize> {
        let parse = || anyhow::Ok((path.canonicalize()?, outline(&fs::read_to_string(path)?)?));
        let (file, syntax) = parse().with_context(|| format!("cannot read {}", path.display()))?;
        let beside = path.with_file_name("");
        let folder = if owns_folder { beside.clone() } else { path.with_extension("") };
        self.add(Module { file, parent, ..Module::default() }, &syntax.items, [&folder, &beside])
    }

    /// `folders` are where its children lie, and where a `#[path]` starts.
    fn add(&mut self, module: Module, items: &[Item], folders: [&Path; 2]) -> Result<usize> {
        let this = self.0.len();
        self.0.push(module);
        for item in items {
            match item {
                Item::Mod(child) => {
                    let number = self.add_child(this, child, folders)?;
                    self.0[this].children.insert(child.ident.to_string(), number);
                }
                Item::Use(item) => self.0[this].mentions.add_use(item),
                _ => {
                    if let Item::Macro(call) = item {
                        let text = call.mac.tokens.to_string();
                        let words = text.split(|c: char| !c.is_alphanumeric() && c != '_');
                        self.0[this].macro_words.extend(words.map(str::to_owned));
                    }
                    self.0[this].items.extend(name(item).map(ToString::to_string));
                    self.0[this].mentions.add_code(item.to_token_stream());
                }
            }
        }
        Ok(this)
    }

    fn add_child(&mut self, parent: usize, child: &ItemMod, folders: [&Path; 2]) -> Result<usize> {
        let (inner, named) =
            (folders[0].join(child.ident.unraw().to_string()), path_attribute(child));
        let named = named.map(|path| folders[1].join(path));
        let (plain, file) = (inner.with_extension("rs"), self.0[parent].file.clone());
        match (&child.content, named) {
            (Some((_, items)), named) => {
                let module = Module { file, parent: Some(parent), ..Module::default() };
                self.add(module, items, [&named.unwrap_or(inner); 2].map(PathBuf::as_path))
            }
            (None, Some(named)) => self.add_file(&named, true, Some(parent)),
            (None, None) if plain.exists() => self.add_file(&plain, false, Some(parent)),
            (None, None) => self.add_file(&inner.join("mod.rs"), true, Some(parent)),
        }
    }

    /// To declare a child, or to re-export what it defines, is none. To use that in code is one.
    pub fn imports(&self) -> Vec<Import<'_>> {
        let mut imports = Vec::new();
        for (this, Module { file, mentions, .. }) in self.0.iter().enumerate() {
            let uses = mentions.uses.iter().map(|it| (&it.path, it.is_public));
            for (path, is_public) in uses.chain(mentions.paths.iter().map(|path| (path, false))) {
                let Found::ItemOf(owner) = self.resolve(this, path, false, &mut Vec::new()) else {
                    continue;
                };
                let mut ancestors = iter::successors(Some(owner), |&it| self.0[it].parent);
                let from = &self.0[owner].file;
                if from != file && !(is_public && ancestors.any(|it| self.0[it].file == *file)) {
                    imports.push(Import { by: file, from, path: path.join("::") });
                }
            }
        }
        imports
    }

    /// A function and a module may have one name. `goes_on` says that more of the path follows.
    fn resolve<'a>(
        &'a self,
        start: usize,
        path: &'a [String],
        goes_on: bool,
        trail: &mut Trail<'a>,
    ) -> Found {
        let mut found = Found::Module(start);
        for (index, name) in path.iter().enumerate() {
            let Found::Module(module) = found else { break };
            found = match name.as_str() {
                "self" => found,
                "crate" => Found::Module(0),
                "super" => self.0[module].parent.map_or(Found::Outside, Found::Module),
                _ => {
                    let is_made = index > 0 && self.0[module].macro_words.contains(name);
                    let unknown = if is_made { Found::ItemOf(module) } else { Found::Outside };
                    let goes_on = goes_on || index + 1 < path.len();
                    self.look_up(module, name, goes_on, trail).unwrap_or(unknown)
                }
            };
        }
        found
    }

    fn look_up<'a>(
        &'a self,
        this: usize,
        name: &'a str,
        goes_on: bool,
        trail: &mut Trail<'a>,
    ) -> Option<Found> {
        let Module { children, items, mentions, .. } = &self.0[this];
        let child = children.get(name).copied().map(Found::Module);
        if goes_on && child.is_some() || trail.contains(&(this, name)) {
            return child;
        }
        if items.contains(name) {
            return Some(Found::ItemOf(this));
        }
        trail.push((this, name));
        let named = mentions.uses.iter().find(|it| it.name == name);
        let found = named.map(|it| self.resolve(this, &it.path, goes_on, trail)).or(child);
        let found = found.or_else(|| {
            mentions.uses.iter().filter(|it| it.name == GLOB).find_map(|glob| {
                let Found::Module(all) = self.resolve(this, &glob.path, true, trail) else {
                    return None;
                };
                self.look_up(all, name, goes_on, trail)
            })
        });
        trail.pop();
        found
    }
}

/// Parses a file, but leaves the bodies of functions as tokens: `syn` refuses some that are valid.
fn outline(code: &str) -> syn::Result<syn::File> {
    syn::parse2(wrap_bodies(code.parse()?))
}

fn wrap_bodies(code: TokenStream) -> TokenStream {
    let (mut follows_fn, mut awaits_body) = (false, false);
    let wrap = |token: TokenTree| {
        awaits_body |= follows_fn && matches!(token, TokenTree::Ident(_));
        awaits_body &= !matches!(&token, TokenTree::Punct(it) if it.as_char() == ';');
        follows_fn = matches!(&token, TokenTree::Ident(it) if it == "fn");
        match token {
            TokenTree::Group(group) if group.delimiter() == Delimiter::Brace => {
                let is_body = mem::take(&mut awaits_body);
                let inner =
                    if is_body { quote!(::body! #group) } else { wrap_bodies(group.stream()) };
                Group::new(Delimiter::Brace, inner).into()
            }
            token => token,
        }
    };
    code.into_iter().map(wrap).collect()
}

fn name(item: &Item) -> Option<&syn::Ident> {
    Some(match item {
        Item::Const(it) => &it.ident,
        Item::Enum(it) => &it.ident,
        Item::Fn(it) => &it.sig.ident,
        Item::Macro(it) => it.ident.as_ref()?,
        Item::Static(it) => &it.ident,
        Item::Struct(it) => &it.ident,
        Item::Trait(it) => &it.ident,
        Item::Type(it) => &it.ident,
        Item::Union(it) => &it.ident,
        _ => return None,
    })
}

fn path_attribute(module: &ItemMod) -> Option<String> {
    let attribute = module.attrs.iter().find(|it| it.path().is_ident("path"))?;
    match &attribute.meta.require_name_value().ok()?.value {
        Expr::Lit(ExprLit { lit: Lit::Str(path), .. }) => Some(path.value()),
        _ => None,
    }
}
