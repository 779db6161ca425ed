"""The names that people give to columns. ``column_names`` says how they are matched.

Where several columns could have one role, a usual name wins over the others.
"""

USUAL = {
    "clean": "clean correct correction corrected truth groundtruth gt gold reference ref right "
    "intended true expected word",
    "noisy": "noisy noise typo misspelling misspelled misspelt ocr hypothesis hyp wrong "
    "incorrect error mistake observed garbled prediction predicted",
    "count": "count frequency freq weight occurrences n",
}

# English, then German, French, Spanish and Portuguese, Italian, Dutch, the Nordic languages,
# Polish and Czech, Hungarian, Romanian and Turkish, and Russian, Ukrainian and Greek.
OTHER = {
    "clean": """
        suggestion suggested replace replacement replace_with change_to should_be fix fixed meant
        intent intention good proper canonical standard normalized normalised cleaned proofread
        gold_standard golden gs y_true correctly_spelled desired
        richtig richtige richtiges richtiger korrekt korrekte korrektes korrekter korrektur
        korrigiert korrigierter soll referenz vorschlag ersetzen ersetzen_durch gemeint erwartet
        correcte corrigé corrigée juste bon bonne attendu vérité vérité_terrain remplacer
        remplacer_par remplacement
        correcto correcta corrección corregido corregida referencia sugerencia esperado reemplazar
        correto correta certo correção corrigido sugestão substituir
        corretto corretta giusto giusta correzione riferimento suggerimento atteso sostituisci
        goed juist juiste correctie verbetering bedoeld referentie suggestie vervangen
        rätt rättelse rigtig rigtigt riktig rettelse oikein oikea korjaus
        poprawnie poprawny poprawna poprawne poprawka dobrze správně správný oprava
        helyes javítás corect doğru düzeltme
        правильно правильный правильное верно исправление эталон виправлення σωστό διόρθωση
    """,
    "noisy": """
        typed mistyped find find_what search bad erroneous corrupt corrupted dirty noised
        uncorrected misspell mispelled mispelling misread recognized recognised asr htr ocred pred
        y_pred observation attempt response received perturbed distorted scanned
        falsch falsche falsches falscher fehler fehlerhaft fehlerhafter tippfehler schreibfehler
        rechtschreibfehler getippt ist erkannt hypothese suchen suchen_nach
        faux fausse faute fautif fautive erreur erroné erronée incorrecte mauvais mauvaise coquille
        saisi tapé bruité observé rechercher
        incorrecto incorrecta erróneo errónea errores errata falso hipótesis buscar
        errado errada erro incorreto incorreta digitado hipótese localizar
        errato sbagliato sbagliata errore errori scorretto refuso digitato ipotesi trova
        fout foute foutief onjuist verkeerd typefout tikfout spelfout getypt zoeken
        fel felaktig felstavning stavfel forkert fejl feil väärin väärä virhe
        błąd błędnie błędny błędna błędne niepoprawnie źle literówka špatně chybně chyba překlep
        hibás helytelen hiba greșit greșeală yanlış hatalı hata
        неправильно неправильный неправильное неверно ошибка опечатка помилка λάθος
    """,
    "count": """
        cnt frequencies occurrence proportion
        anzahl häufigkeit frequenz gewicht fréquence effectif poids frecuencia recuento conteo
        cantidad peso frequência contagem frequenza conteggio occorrenze aantal frequentie antal
        antall frekvens määrä liczba częstość počet četnost gyakoriság frecvență sıklık
        частота количество кількість συχνότητα
    """,
}

# Names that mark a header, and do not say which side is which.
USUAL_VAGUE = "source target src tgt input output before after original text from to"
OTHER_VAGUE = """
    actual raw orig old new label sentence transcript transcription trg spelling written result
    variant modified edited entered query
    quelle ziel eingabe ausgabe vorher nachher alt neu cible entrée sortie avant après texte
    origen fuente destino entrada salida saída antes después depois texto originale prima dopo testo
    bron doel invoer uitvoer origineel tekst оригинал текст до после было стало
"""

# Clean beside a misspelling, and noisy beside a correction.
WORD = "word wort mot palabra palavra parola woord ord sana słowo slovo szó cuvânt kelime слово"
# The other names of a lexicon's words.
ENTRY = "term token entry clean lemma string name wordform wörter begriff terme término parole"

# Beside noisy strings alone: what names their group, and other names that those strings go by.
GROUP = "group groupid cluster clusterid gruppe groupe grupo gruppo groep"
COPY = "read copy"

# Words that add nothing to a name, as in ``OCR text``.
USUAL_FILLER = "text string word line form spelling output value"
OTHER_FILLER = """
    sentence phrase token sequence seq version transcript transcription label answer input str
    words user as
    wort schreibweise schreibung satz zeile mot texte forme orthographe graphie palabra texto forma
    frase palavra parola testo woord tekst ord слово текст написание вариант
"""

# What programs put before a column's number, when it has no name.
BEFORE_A_NUMBER = (
    *("column", "col", "c", "field", "var", "v", "x"),
    *("spalte", "colonne", "columna", "coluna", "colonna", "kolom"),
)
