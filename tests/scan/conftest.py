import pytest

from twophase_formula._scan import work


@pytest.fixture
def singles(monkeypatch):
    """The genes that were fitted alone."""
    genes, fit_single = [], work.fit_single

    def counted(template, batch, gene, rows):
        genes.append(gene)
        fit_single(template, batch, gene, rows)

    monkeypatch.setattr(work, "fit_single", counted)
    return genes
