"""statsmodels' tests of linear hypotheses and of a formula's terms."""

from collections.abc import Sequence
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np
from patsy import DesignInfo
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from relmodels.base._parameter_table import ParameterTable
from relmodels.common._arguments import check_choice
from relmodels.common._errors import unsupported
from relmodels.data._kinds import Kind


class WaldTests(ParameterTable):
    def t_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """The Wald test of each of some linear hypotheses.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.

        Returns
        -------
        ContrastResults
            A row for each hypothesis.
        """
        return self._plain.t_test(*args, **kwargs)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare each pair of a term's levels.

        Parameters
        ----------
        term_name : str
            A categorical term of the formula.
        method : str or list of str
            The correction for many tests, as in statsmodels' ``multipletests``.
        alpha : float
            The level of the tests.
        factor_labels : sequence of str, optional
            What to call the levels.

        Returns
        -------
        MultiCompResult
            With ``result_frame``.
        """
        # statsmodels' own reads the formula with whichever engine is chosen for the whole process.
        info = self._formula_info("t_test_pairwise")
        if info is None:
            raise ValueError("t_test_pairwise compares the levels of a term. Use from_formula.")
        check_choice("term_name", term_name, info.term_names)
        term = info.terms[info.term_names.index(term_name)]
        levels = info.factor_infos[term.factors[0]].categories if len(term.factors) == 1 else None
        if levels is None or len(levels) != len(levels if factor_labels is None else factor_labels):
            raise ValueError(
                f"{term_name!r} must be one categorical factor, with a label for each level."
            )
        levels = levels if factor_labels is None else factor_labels
        coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
        first, second = np.triu_indices(len(levels), 1)
        contrasts = (coding[second] - coding[first]) @ np.eye(self.df_modelwc)[info.slice(term)]
        names = [f"{later}-{earlier}" for earlier, later in combinations(levels, 2)]
        return MultiCompResult(
            result_frame=t_test_multi(self._plain, contrasts, method, alpha, contrast_names=names),
            contrasts=contrasts,
            term=term,
            contrast_labels=names,
            term_encoding_matrix=coding,
        )

    def f_test(self, *args: Any, **kwargs: Any) -> ContrastResults:
        """The joint Wald test of linear hypotheses, as an F statistic.

        Parameters
        ----------
        *args, **kwargs
            As in statsmodels.

        Returns
        -------
        ContrastResults
            With ``fvalue`` and ``pvalue``.
        """
        return self._plain.f_test(*args, **kwargs)

    def wald_test(self, *args: Any, scalar: bool = True, **kwargs: Any) -> ContrastResults:
        """The joint Wald test of linear hypotheses.

        Parameters
        ----------
        *args
            As in statsmodels.
        scalar : bool
            Whether statistics are plain numbers.
        **kwargs
            As in statsmodels.

        Returns
        -------
        ContrastResults
            With ``statistic`` and ``pvalue``.
        """
        return self._plain.wald_test(*args, scalar=scalar, **kwargs)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Any]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """The Wald test of each term.

        Parameters
        ----------
        skip_single : bool
            Whether to leave out the terms that have one coefficient.
        extra_constraints : list of tuple, optional
            More tests, each a name and a matrix.
        combine_terms : list of str, optional
            For each, one test of all the terms that have it in their names.
        scalar : bool
            Whether statistics are plain numbers.

        Returns
        -------
        WaldTestResults
            With ``table``.
        """
        info, rows = self._formula_info("wald_test_terms"), self.__fit__.problem.rows
        if info is None:
            return self._plain.wald_test_terms(
                skip_single, extra_constraints, combine_terms, scalar
            )
        picks = np.eye(self.df_modelwc)
        terms = {name: picks[place] for name, place in info.term_name_slices.items()}
        tests = [(name, x) for name, x in terms.items() if len(x) > 1 or not skip_single]
        for word in combine_terms or ():
            tests.append((word, np.vstack([x for name, x in terms.items() if word in name])))
        if rows.shape_exog is not None and rows.shape_encoding is not None:
            picks, places = picks[len(rows.exog_names) :], rows.shape_encoding.info.term_name_slices
            tests += [(f"shape: {name}", picks[place]) for name, place in places.items()]
        # Shown no formula, statsmodels tests just these, whichever engine has been chosen.
        plain, names = self._plain, self.model.exog_names
        data = SimpleNamespace(cov_names=names, param_names=names)
        plain.model = SimpleNamespace(data=data, exog_names=names)
        return plain.wald_test_terms(True, tests + list(extra_constraints or ()), scalar=scalar)

    def _formula_info(self, method: str) -> DesignInfo | None:
        problem = self.__fit__.problem
        if problem.rows.encoding is not None and Kind.CAUSES in problem.kinds:
            unsupported(f"{method} for {problem.name}", "Use it on the results of each part.")
        return None if problem.rows.encoding is None else problem.rows.encoding.info
