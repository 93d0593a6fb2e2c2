"""Any text as LaTeX that needs no package."""

import unicodedata


def _table(pairs: str, form: str) -> dict[str, str]:
    """From words that are each a character followed by its command's name."""
    return {pair[0]: form % pair[1:] for pair in pairs.split()}


_GREEK = (
    "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma sigma tau "
    "upsilon varphi chi psi omega"
)
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P Sigma Sigma T Upsilon Phi X Psi Omega"
_SPELLINGS = (
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: "{" + character + "}" for character in "[]*"}
    | {
        chr(first + k): rf"$\{name}$" if len(name) > 1 else name
        for first, names in ((0x3B1, _GREEK), (0x391, _CAPITALS))
        for k, name in enumerate(names.split())
    }
    | _table(
        "~sim ≤leq ⩽leq ≦leq ≥geq ⩾geq ≧geq ≠neq ≈approx ≡equiv ≪ll ≫gg ±pm ∓mp \xd7times ÷div ·cdot ⋅cdot "
        "∞infty √surd ∑Sigma ∆Delta ∂partial ∈in ∩cap ¬neg →rightarrow ←leftarrow ↑uparrow ↓downarrow "
        "↔leftrightarrow ⇒Rightarrow \u223csim \u222acup",
        r"$\%s$",
    )
    | _table(
        "\\textbackslash ^textasciicircum <textless >textgreater |textbar \u2013textendash —textemdash "
        "\u2018textquoteleft \u2019textquoteright “textquotedblleft ”textquotedblright •textbullet †dag "
        "‡ddag §S ¶P £pounds €texteuro ¥textyen ©copyright ®textregistered ‰textperthousand ¡textexclamdown "
        "¿textquestiondown ßss æae ÆAE œoe ŒOE øo ØO łl ŁL \u0131i",
        r"\%s{}",
    )
    | {"°": r"$^\circ$", "\u2032": "$'$", "\u2212": "$-$", "\u2010": "-", "\u2044": "/"}
)
_ACCENTS = _table(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv \u0323d "
    "\u0327c",
    r"\%s",
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}


def escape(text: str) -> str:
    return "".join(map(_spelling, unicodedata.normalize("NFC", text)))


def _spelling(character: str) -> str:
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if unicodedata.category(character) in ("Cc", "Cf", "Zl", "Zp"):
        return " " if character.isspace() else ""
    if character.isascii():
        return character
    parts = unicodedata.decomposition(character).split()
    style = parts.pop(0) if parts and parts[0].startswith("<") else ""
    simpler = "".join(chr(int(part, 16)) for part in parts)
    if style in _SCRIPTS:
        return f"{_SCRIPTS[style]}{{{escape(simpler)}}}"
    if style:
        return " " * (style == "<fraction>") + escape(simpler)
    is_accented = simpler[1:] in _ACCENTS and unicodedata.name(character).startswith("LATIN")
    if is_accented and (letter := _spelling(simpler[0])).isascii():
        return f"{_ACCENTS[simpler[1]]}{{{letter}}}"
    # pdfTeX has no glyph, so it shows the code point. XeTeX and LuaTeX take the character itself.
    return rf"{{\ifdefined\Umathcode {character}\else[U+{ord(character):04X}]\fi}}"
