"""The words that a spreadsheet leaves in the cell of a formula that failed."""

import re

FAILED_FORMULA = "is the error of a formula. Correct the formula, or leave the cell empty"

# The words are listed, since their shape alone would also fit labels such as "#WOW!".
_NO_VALUE = "N/A NV N/B N/D N/D! N/DISP I/T SAKNAS! PUUTTUU! HIÁNYZIK YOK NENÍ_K_DISPOZICI"
NOT_AVAILABLE = {f"#{word}" for word in _NO_VALUE.split()} | {"#Н/Д", "#Δ/Υ"}  # noqa: RUF001
_FAILURES = {
    "English": "DIV/0! VALUE! REF! NAME? NUM! NULL! SPILL! CALC! ERROR!",
    "Czech": "DĚLENÍ_NULOU! HODNOTA! ODKAZ! NÁZEV? ČÍSLO!",
    "Danish and Norwegian": "DIVISION/0! VÆRDI! VERDI! REFERENCE! NAVN?",
    "Dutch": "DEEL/0! WAARDE! VERW! NAAM? GETAL! LEEG!",
    "Finnish": "JAKO/0! ARVO! VIITTAUS! NIMI? LUKU! TYHJÄ!",
    "French": "VALEUR! NOM? NOMBRE! NUL!",
    "German": "WERT! BEZUG! ZAHL! ÜBERLAUF!",
    "Hungarian": "ZÉRÓOSZTÓ! ÉRTÉK! HIV! NÉV? SZÁM! NULLA!",
    "Italian": "VALORE! RIF! NOME? NULLO!",
    "Polish": "DZIEL/0! ARG! ADR! NAZWA? LICZBA! ZERO!",
    "Portuguese": "VALOR! NÚM! NULO!",
    "Russian": "ДЕЛ/0! ЗНАЧ! ССЫЛКА! ИМЯ? ЧИСЛО! ПУСТО!",
    "Spanish": "¡DIV/0! ¡VALOR! ¡REF! ¿NOMBRE? ¡NUM! ¡NULO!",
    "Swedish": "VÄRDEFEL! REFERENS! NAMN? OGILTIGT! SKÄRNING!",
    "Turkish": "SAYI/0! DEĞER! BAŞV! AD? SAYI! BOŞ!",
}
_WORDS = NOT_AVAILABLE | {f"#{word}" for words in _FAILURES.values() for word in words.split()}
_LIBREOFFICE = re.compile(r"Err:5[0-4][0-9]")


class ErrorWord(str):
    """The text of a cell that is a spreadsheet's error, and was not marked as a label."""

    __slots__ = ()


def is_error_word(text: str) -> bool:
    """Tell whether a text is exactly what a spreadsheet shows for an error.

    Examples
    --------
    >>> [is_error_word(text) for text in ("#DIV/0!", "#WERT!", "#1", "#value!")]
    [True, True, False, False]
    """
    return text in _WORDS or _LIBREOFFICE.fullmatch(text) is not None
